// A question is `awaited` at its asker's router, which lets one answer in, and `owed` at its addressee's.

import { MAX_PAGE } from '../../../domains/messaging/api.js'
import { type Letter, readEnvelope } from '../../../domains/messaging/envelope.js'
import type { Did } from '../../../foundation/identity/ids.js'
import type { Sql } from './database.js'

type Row = { envelope: string }

export const letterOf = ({ envelope }: Row): Letter => readEnvelope(JSON.parse(envelope))

export async function saveQuestion(
  sql: Sql,
  letter: Letter,
  sides: { awaited: boolean; owed: boolean },
): Promise<void> {
  const { id, envelope, from, to, expiresAt } = letter
  await sql(
    `insert into questions values ($1, $2, $3, $4, $5, $6, $7, $8)
     on conflict (id) do update set awaited = questions.awaited or $6, owed = questions.owed or $7`,
    [id, envelope.id ?? null, from, to, JSON.stringify(envelope), sides.awaited, sides.owed, expiresAt * 1000],
  )
}

/** The open question that `reply` refers to. */
export async function findAwaited(sql: Sql, { envelope, from, to }: Letter): Promise<Letter | undefined> {
  if (envelope.reply_to === undefined) return undefined
  const [row] = await sql<Row>(
    `select envelope from questions
     where asker = $1 and addressee = $2 and $3 in (id, label) and awaited and expires_at > $4
     order by id = $3 desc, expires_at limit 1`,
    [to, from, envelope.reply_to, Date.now()],
  )
  return row && letterOf(row)
}

export async function findOwed(sql: Sql, addressee: Did, id: string): Promise<Letter | undefined> {
  const [row] = await sql<Row>(
    'select envelope from questions where id = $1 and addressee = $2 and owed and expires_at > $3',
    [id, addressee, Date.now()],
  )
  return row && letterOf(row)
}

/** A page of one side after `place`, and the place of its last question. */
export async function listOpen(
  sql: Sql,
  did: Did,
  side: 'owed' | 'awaited',
  place = '',
): Promise<{ envelopes: unknown[]; place: string; more: boolean }> {
  const [time, id = ''] = place.split('-')
  const rows = await sql<Row & { place: string }>(
    `select envelope, expires_at || '-' || id as place from questions
     where ${side === 'owed' ? 'addressee = $1 and owed' : 'asker = $1 and awaited'} and expires_at > $2
       and (expires_at, id) > ($3, $4)
     order by expires_at, id limit ${MAX_PAGE + 1}`,
    [did, Date.now(), Number(time), id],
  )
  const page = rows.slice(0, MAX_PAGE)
  return {
    envelopes: page.map(({ envelope }) => JSON.parse(envelope)),
    place: page.at(-1)?.place ?? place,
    more: rows.length > MAX_PAGE,
  }
}

export async function markOwed(sql: Sql, id: string): Promise<void> {
  await sql('update questions set owed = true where id = $1', [id])
}

export async function dropIfClosed(sql: Sql, id: string): Promise<void> {
  await sql('delete from questions where id = $1 and not owed and not awaited', [id])
}

/** Closes `did`'s own side, and tells whether that was open. */
export async function closeSide(sql: Sql, did: Did, id: string): Promise<boolean> {
  const closed = await sql(
    `update questions set owed = owed and addressee <> $2, awaited = awaited and asker <> $2
     where id = $1 and (owed and addressee = $2 or awaited and asker = $2) returning id`,
    [id, did],
  )
  if (closed.length) await dropIfClosed(sql, id)
  return closed.length > 0
}
