import { main } from '../program.js'

main((name) => import(`../commands/${name}.ts`))
