// Where money state is kept: SQLite in the state folder, or PostgreSQL.

import { connectPostgres, connectSqlite } from '#platform/database'
import { exists, identityOf, joinPath, realPathOf } from '#platform/disk'
import { InputError } from '../errors.js'
import { DATABASE_FILE } from '../platform/connection.js'
import { createDatabase, type Database } from './database.js'
import { importOldFiles, OLD_FILE_TABLES, oldHumregWrote } from './old-files.js'
import type { Tables } from './tables.js'

export type StoreOptions = {
  /** The folder with the database of vouchers and payments. Losing it can lose money. */
  stateDir: string
  /** A PostgreSQL URL, to use in place of the database in `stateDir`. */
  databaseUrl?: string
}

/** One state folder's view of a database. `checks` has each part's last look at the old files. */
type Place = { database: Database; checks: Map<Tables, { at: number; done: Promise<unknown> }> }

const STORE_TABLES: Tables = {
  name: 'store',
  migrations: [[...OLD_FILE_TABLES, 'create table locks (name text primary key, holder text not null)']],
}

const RECHECK_OLD_FILES_MS = 10_000
const databases = new Map<string, Database>()
const places = new Map<string, Place>()

function newDatabase(location: string, isPostgres: boolean): Database {
  if (!isPostgres)
    return createDatabase(joinPath(location, DATABASE_FILE), (session) => connectSqlite(location, session))

  const url = /^postgres(ql)?:\/\//.test(location) ? URL.parse(location.replace(/@(?=\/)/, '@localhost')) : null
  if (!url)
    throw new InputError(
      'BAD_URL',
      'The database URL is not one of PostgreSQL. Write postgres://user:password@host/name.',
    )
  return createDatabase(`the PostgreSQL database at ${url.host}`, (session) => connectPostgres(location, session))
}

function placeOf({ stateDir, databaseUrl }: StoreOptions): Place {
  const key = `${databaseUrl} ${stateDir}`
  let place = places.get(key)
  if (place) return place

  if (typeof stateDir !== 'string' || !stateDir)
    throw new InputError('NO_STATE_DIR', 'This keeps payments on disk. Give `stateDir`, a folder that you keep.')
  // Two spellings of one folder must share a connection: closing a second one could drop the locks of the first.
  const location = databaseUrl ?? realPathOf(stateDir)
  const database = databases.get(location) ?? newDatabase(location, databaseUrl !== undefined)
  databases.set(location, database)
  place = { database, checks: new Map() }
  places.set(key, place)
  return place
}

type Opening = StoreOptions & { onError?: (error: unknown) => void }

async function setUp({ database }: Place, options: Opening, tables: Tables): Promise<void> {
  const { stateDir, databaseUrl, onError } = options
  for (const needed of tables === STORE_TABLES ? [] : [STORE_TABLES, ...(tables.needs ?? [])])
    await openStore(options, needed)
  await database.prepare(tables)
  if (!tables.oldFiles) return

  const place = databaseUrl === undefined ? '' : `${identityOf(stateDir)} `
  if (!(await importOldFiles(database, stateDir, place, tables.oldFiles))) return
  const notice = oldHumregWrote(joinPath(stateDir, tables.oldFiles.folder))
  if (!onError) throw notice
  onError(notice)
}

/**
 * Gives the database, with these tables up to date and their old files imported. Call it at the start of each
 * operation: it costs little, and it notices an older humreg's writes. Those go to `onError`, or else are thrown once.
 */
export async function openStore(options: Opening, tables: Tables): Promise<Database> {
  const place = placeOf(options)
  let check = place.checks.get(tables)
  if (!check || Math.abs(Date.now() - check.at) > RECHECK_OLD_FILES_MS) {
    check = { at: Date.now(), done: setUp(place, options, tables) }
    check.done.catch(() => place.checks.delete(tables))
    place.checks.set(tables, check)
  }
  await check.done
  return place.database
}

/** Whether anything may be stored for these tables. A command that only reads asks first, so as to create nothing. */
export function hasStore({ stateDir, databaseUrl }: StoreOptions, { oldFiles }: Tables): boolean {
  const names = [DATABASE_FILE, ...(oldFiles ? [oldFiles.folder] : [])]
  return databaseUrl !== undefined || names.some((name) => exists(joinPath(stateDir, name)))
}
