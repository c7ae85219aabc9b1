// Before the database, payments were kept in files. Those are imported, and left in place. If an older humreg writes
// to them afterwards, the new content is imported too, and reported.

import { joinPath, stampOf } from '#platform/disk'
import { RefusedError } from '../errors.js'
import type { Sql } from '../platform/connection.js'
import type { Database } from './database.js'
import type { OldFiles } from './tables.js'

export const OLD_FILE_TABLES = [
  'create table old_folders (name text primary key, stamp text not null, changed_at bigint)',
  'create table old_items (item text primary key)',
]

export function oldHumregWrote(folder: string): RefusedError {
  return new RefusedError(
    'OLDER_HUMREG',
    `An older humreg wrote to ${folder} after that was imported into the database. Its changes are now imported too, but neither version saw the other's payments at the time. Stop or upgrade the older humreg, and try again.`,
  )
}

/**
 * Imports what is new in the old files, in one transaction. It gives true where they had been looked at before.
 * `place` tells apart the state folders that share one database.
 */
export async function importOldFiles(
  database: Database,
  stateDir: string,
  place: string,
  { folder: folderName, depth, read }: OldFiles,
): Promise<boolean> {
  const folder = joinPath(stateDir, folderName)
  const name = place + folderName
  const stamp = stampOf(folder, depth)
  const storedStamp = async (from: Pick<Sql, 'all'>): Promise<string | undefined> =>
    (await from.all<{ stamp: string }>('select stamp from old_folders where name = $1', [name]))[0]?.stamp
  if ((await storedStamp(database)) === stamp) return false

  return database.transaction(async (sql) => {
    const before = await storedStamp(sql)
    if (before === stamp) return false

    let hasNews = false
    async function isNew(item: string): Promise<boolean> {
      const added = await sql.run('insert into old_items values ($1) on conflict do nothing', [`${folderName} ${item}`])
      hasNews ||= added > 0
      return added > 0
    }
    await read({ sql, folder, isNew })

    const isLate = hasNews && before !== undefined
    await sql.run(
      `insert into old_folders values ($1, $2, $3)
       on conflict (name) do update set stamp = $2, changed_at = coalesce($3, old_folders.changed_at)`,
      [name, stamp, isLate ? Date.now() : null],
    )
    return isLate
  })
}

/** When an older humreg was last found to have written to the old files, in Unix milliseconds. */
export async function lastOldWrite(database: Database): Promise<number | null> {
  const [row] = await database.all<{ at: number | null }>('select max(changed_at) as at from old_folders')
  return row?.at ?? null
}
