export { readIfThere as connectPostgres, readIfThere as connectSqlite } from './disk.js'
