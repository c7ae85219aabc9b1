export type { StatementEntry } from './entries.js'
export { getStatement, type Statement, type StatementOptions, type StatementTotal } from './statement.js'
