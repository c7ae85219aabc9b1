export { exists as tryTurn } from './disk.js'
