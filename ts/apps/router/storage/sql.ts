import { fail } from './failure.js'

export type Sql = <Row = unknown>(text: string, params?: unknown[]) => Promise<Row[]>

export type Database = {
  sql: Sql
  transaction<Result>(work: (sql: Sql) => Promise<Result>): Promise<Result>
  /** Whether other routers may use it too. */
  shared: boolean
  /** Fails unless its disk takes `PROBE_BYTES` more. It leaves nothing behind. */
  checkRoom(): Promise<void>
  close(): Promise<void>
}

type Connection = { query(text: string, params?: unknown[]): Promise<{ rows: unknown[] }> }

/** The largest message, with its rows in other tables and indexes. */
export const PROBE_BYTES = 256 * 1024

export function sqlOf(connection: Connection): Sql {
  return (text, params) => connection.query(text, params).then(({ rows }) => rows as never, fail)
}
