// Scripts run `verify` in loops too. In a bundle of its own, it loads a few files, and only the code that it uses.
import * as verify from '../commands/verify.js'
import { prepare } from '../prepare.js'
import { main } from '../program.js'

main(async () => verify, prepare)
