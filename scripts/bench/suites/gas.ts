import { measureGas } from '../gas/all.js'
import { printGas } from '../report.js'

printGas(await measureGas())
