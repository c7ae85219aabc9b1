import { mkdir, rename, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { InputError, messageOf, systemCodeOf, UnavailableError } from '../../errors.js'
import { lock } from '../../storage/lock.js'
import { excerpt } from '../../text/printable.js'

export type Sql = <Row = unknown>(text: string, params?: unknown[]) => Promise<Row[]>

export type Database = {
  sql: Sql
  transaction<Result>(work: (sql: Sql) => Promise<Result>): Promise<Result>
  /** Whether other routers may use it too. */
  shared: boolean
  close(): Promise<void>
}

type Connection = { query(text: string, params?: unknown[]): Promise<{ rows: unknown[] }> }

const INT8 = 20
const BEGIN = "begin isolation level read committed; set local idle_in_transaction_session_timeout = '15s'"

function databaseFailure(cause: unknown): UnavailableError {
  const detail = excerpt(messageOf(cause) || String(systemCodeOf(cause)), 200)
  return new UnavailableError('DATABASE_FAILED', `The database failed: ${detail}. Check that it runs and has room.`)
}

const fail = (cause: unknown): Promise<never> => Promise.reject(databaseFailure(cause))

function sqlOf(connection: Connection): Sql {
  return (text, params) => connection.query(text, params).then(({ rows }) => rows as never, fail)
}

export async function openPostgres(url: string): Promise<Database> {
  if (!/^postgres(ql)?:\/\//.test(url)) {
    throw new InputError(
      'BAD_URL',
      'The database URL is not one of PostgreSQL. Write postgres://user:password@host/name.',
    )
  }
  const { Pool, types } = (await import('pg')).default
  const pool = new Pool({
    connectionString: url,
    connectionTimeoutMillis: 5000,
    query_timeout: 20_000,
    types: { getTypeParser: (id, format) => (id === INT8 ? Number : types.getTypeParser(id, format)) },
  })
  // A connection that breaks fails its next query, and the pool replaces it.
  pool.on('error', () => undefined).on('connect', (connection) => connection.on('error', () => undefined))
  return {
    sql: sqlOf(pool),
    shared: true,
    close: () => pool.end(),
    async transaction(work) {
      const connection = await pool.connect().catch(fail)
      const sql = sqlOf(connection)
      try {
        await sql(BEGIN)
        const result = await work(sql)
        await sql('commit')
        connection.release()
        return result
      } catch (error) {
        await sql('rollback').then(
          () => connection.release(),
          () => connection.release(true),
        )
        throw error
      }
    },
  }
}

export async function openEmbedded(dir: string): Promise<Database> {
  const folder = join(dir, 'pglite')
  const release = await lock(folder)
  try {
    const { PGlite } = await import('@electric-sql/pglite')
    if (!(await stat(folder).catch(() => undefined))) {
      // Made aside, as a first start that is cut short leaves a database that does not open.
      const draft = `${folder}.new`
      await rm(draft, { recursive: true, force: true })
      await mkdir(draft, { mode: 0o700 })
      await (await PGlite.create(draft)).close()
      await rename(draft, folder)
    }
    const embedded = await PGlite.create(folder)
    return {
      sql: sqlOf(embedded),
      shared: false,
      transaction: (work) => embedded.transaction((connection) => work(sqlOf(connection))),
      close: () => embedded.close().finally(release),
    }
  } catch (cause) {
    await release()
    throw databaseFailure(cause)
  }
}

/** Holds these names until the transaction ends. They are taken in one order, so that two takers can't deadlock. */
export async function lockNames(sql: Sql, names: readonly string[]): Promise<void> {
  await sql(
    `select pg_advisory_xact_lock(key)
     from (select distinct hashtextextended(name, 0) as key from unnest($1::text[]) as name order by key) as keys`,
    [names],
  )
}
