// PostgreSQL in place of the file in the state folder. Its tables are in the schema `humreg`, apart from a router's.

import type pg from 'pg'
import { InputError } from '../../../errors.js'
import { BUSY_MS, type Connection, type SqlValue, storable } from '../../connection.js'
import { importInstalled } from './installed.js'

const INT8 = 20
/** An advisory lock that every transaction takes, so that one writes at a time, as in SQLite. */
const WRITE_LOCK = 0x68_75_6d_72_65_67

/** The server drops a client whose machine has vanished, or that stalls in a transaction, within about 30 s. */
const SETTINGS = `
  set search_path = humreg;
  set default_transaction_isolation = 'read committed';
  set idle_in_transaction_session_timeout = '30s';
  set tcp_keepalives_idle = 15;
  set tcp_keepalives_interval = 5;
  set tcp_keepalives_count = 3`

const CREATE_SCHEMA = `do $$ begin
  perform pg_advisory_xact_lock(${WRITE_LOCK});
  if to_regnamespace('humreg') is null then create schema humreg; end if;
end $$`

/** A session holds an advisory lock on two numbers from its name, for as long as it is connected. */
const lockKeysOf = (session: string): number[] =>
  [session.slice(0, 7), session.slice(7, 14)].map((digits) => Number.parseInt(digits, 16))

/** SQLite's `without rowid` saves a table its separate index, and means nothing here. */
const forPostgres = (text: string): string => text.replace(/ without rowid$/, '')

async function loadClient(): Promise<typeof pg> {
  return importInstalled<typeof pg>('pg').catch((cause) => {
    throw new InputError('NO_DRIVER', 'PostgreSQL needs the package pg. Run `npm install pg` beside this program.', {
      cause,
    })
  })
}

export async function connect(url: string, session: string): Promise<Connection> {
  const { Client, types } = await loadClient()
  const client = new Client({
    connectionString: url,
    connectionTimeoutMillis: 5000,
    query_timeout: BUSY_MS,
    keepAlive: true,
    types: { getTypeParser: (id, format) => (id === INT8 ? Number : types.getTypeParser(id, format)) },
  }) as pg.Client & { ref(): void; unref(): void }
  let isBroken = false
  const noteBroken = (): void => {
    isBroken = true
  }
  client.on('error', noteBroken).on('end', noteBroken)

  const names = new Map<string, string>()

  /** An idle connection does not keep the process running. A statement with values is prepared once. */
  async function query(text: string, values: readonly SqlValue[] = []): Promise<pg.QueryResult> {
    if (values.length && !names.has(text)) names.set(text, `s${names.size}`)
    client.ref()
    try {
      return await client.query({ text: forPostgres(text), name: names.get(text), values: values.map(storable) })
    } catch (error) {
      // Only an error that the server sent about this statement leaves the connection in a known state.
      if ((error as pg.DatabaseError).severity !== 'ERROR') noteBroken()
      throw error
    } finally {
      client.unref()
    }
  }

  function close(): Promise<void> {
    client.ref()
    return client.end().catch(() => undefined)
  }

  try {
    await client.connect()
    await query(SETTINGS)
    await query(CREATE_SCHEMA)
    // Shared, because after a lost connection the server may still hold this session's earlier lock.
    await query('select pg_advisory_lock_shared($1::int, $2::int)', lockKeysOf(session))
  } catch (error) {
    await close()
    throw error
  }

  return {
    all: async (text, values) => (await query(text, values)).rows,
    run: async (text, values) => (await query(text, values)).rowCount ?? 0,
    async begin(isDurable) {
      const unsynced = isDurable ? '' : 'set local synchronous_commit = off;'
      await query(`begin; ${unsynced} select pg_advisory_xact_lock(${WRITE_LOCK})`)
    },
    async isAlive(other) {
      const { rows } = await query(
        "select 1 from pg_locks where locktype = 'advisory' and classid = $1 and objid = $2 and objsubid = 2",
        lockKeysOf(other),
      )
      return rows.length > 0
    },
    isUsable: () => !isBroken,
    isExclusive: false,
    close,
  }
}
