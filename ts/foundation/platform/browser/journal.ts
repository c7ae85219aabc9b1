export {
  exists as createJournal,
  readIfThere as appendRecord,
  readIfThere as lastRecord,
  readIfThere as readRecord,
} from './disk.js'
