import { InputError } from '../errors.js'
import type { Sql } from '../platform/connection.js'
import type { Tables } from './tables.js'

const VERSIONS = 'create table if not exists versions (name text primary key, version integer not null)'

async function versionsIn(sql: Sql): Promise<Map<string, number>> {
  const rows = await sql.all<{ name: string; version: number }>('select name, version from versions')
  return new Map(rows.map(({ name, version }) => [name, version]))
}

/** Brings each part's tables to their newest version. It takes the write lock only where there is work to do. */
export async function migrate(
  sql: Sql,
  parts: readonly Tables[],
  databaseName: string,
  inTransaction: (steps: () => Promise<void>) => Promise<void>,
): Promise<void> {
  // In a new database this fails. Any other failure comes again below.
  const seen = await versionsIn(sql).catch(() => undefined)
  if (parts.every(({ name, migrations }) => seen?.get(name) === migrations.length)) return

  await inTransaction(async () => {
    await sql.run(VERSIONS)
    const versions = await versionsIn(sql)
    for (const { name, migrations } of parts) {
      const version = versions.get(name) ?? 0
      if (version > migrations.length)
        throw new InputError(
          'NEWER_DATABASE',
          `The ${name} tables of ${databaseName} have version ${version}, and this humreg reads up to version ${migrations.length}. Upgrade humreg.`,
        )
      for (const statement of migrations.slice(version).flat()) await sql.run(statement)
      await sql.run('insert into versions values ($1, $2) on conflict (name) do update set version = $2', [
        name,
        migrations.length,
      ])
    }
  })
}
