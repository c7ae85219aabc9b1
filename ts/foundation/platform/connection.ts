// What the store needs of a database, whichever it is.

/** A bigint is stored as decimal text, since amounts do not fit in 64 bits. */
export type SqlValue = string | number | bigint | Uint8Array | null | undefined

/** Statements are written in the SQL that SQLite and PostgreSQL share, with `$1`, `$2` and so on for values. */
export type Reader = {
  all<Row>(text: string, values?: readonly SqlValue[]): Promise<Row[]>
}

export type Sql = Reader & {
  /** Runs a statement that returns no rows, and gives the number of rows that it changed. */
  run(text: string, values?: readonly SqlValue[]): Promise<number>
}

/**
 * An open database. For as long as it is open, it shows other processes that its session is alive. The operating
 * system or the database server ends that proof when the process dies, so it depends on no host name or process id.
 */
export type Connection = Sql & {
  /** Starts a transaction, once no other process is in one. Only a durable transaction is synced to disk. */
  begin(isDurable: boolean): Promise<void>
  /** Whether another process's session is alive. */
  isAlive(session: string): Promise<boolean>
  /** False once the connection has broken, or its file was removed or replaced. */
  isUsable(): boolean
  /** True where no other process can open the database meanwhile, so that an idle connection should be closed. */
  isExclusive: boolean
  close(): Promise<void>
}

/** The name of the embedded database in a state folder. */
export const DATABASE_FILE = 'humreg.db'

/** How long a transaction waits for those of other processes. */
export const BUSY_MS = 60_000

export const storable = (value: SqlValue): Exclude<SqlValue, bigint | undefined> =>
  typeof value === 'bigint' ? String(value) : (value ?? null)
