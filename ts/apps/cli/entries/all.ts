import { prepare } from '../prepare.js'
import { main } from '../program.js'

main((name) => import(`../commands/${name}.ts`), prepare)
