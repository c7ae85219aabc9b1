import type { Sql } from './database.js'

/** Whether `key` is new. It is remembered until `forgetAt`, or with null for good. */
export async function isFirstTime(sql: Sql, key: string, forgetAt: number | null): Promise<boolean> {
  return (
    (await sql('insert into seen values ($1, $2) on conflict do nothing returning key', [key, forgetAt])).length > 0
  )
}
