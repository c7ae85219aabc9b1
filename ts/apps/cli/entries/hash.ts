// Scripts run `hash` in loops, so it has a bundle of its own: one CommonJS file starts sooner than many modules.
import * as hash from '../commands/hash.js'
import { main } from '../program.js'

main(async () => hash)
