// The numbers that have texted STOP.
import type { Sql } from './database.js'

export async function isStopped(sql: Sql, phone: string): Promise<boolean> {
  return (await sql('select from stopped where phone = $1', [phone])).length > 0
}

export async function markStopped(sql: Sql, phone: string): Promise<void> {
  await sql('insert into stopped values ($1) on conflict do nothing', [phone])
}

/** Tells whether it was stopped. */
export async function clearStopped(sql: Sql, phone: string): Promise<boolean> {
  return (await sql('delete from stopped where phone = $1 returning phone', [phone])).length > 0
}
