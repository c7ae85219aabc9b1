import type { InboxEntry, Outcome } from '../../../domains/messaging/api.js'
import type { ContactChannel, SenderType } from '../../../domains/preferences/profile.js'
import type { Did } from '../../../foundation/identity/ids.js'
import { type Database, lockNames, type Sql } from './database.js'
import { dropIfClosed, markOwed } from './questions.js'

/** Outcomes and envelopes are JSON text. `outcome` is null while it is still the first one. */
export type StoredMessage = {
  id: string
  sender: Did
  recipient: Did
  kind: InboxEntry['kind']
  sender_type: SenderType
  first_outcome: string
  outcome: string | null
  channels: ContactChannel[]
  envelope: string | null
  question: string | null
  /** Its order in the inbox, while it is there. */
  inbox_place: number | null
  /** When the payload is deleted or, once that is gone, the row. */
  sweep_at: number
}

export type NewMessage = Omit<StoredMessage, 'outcome' | 'inbox_place'>

export const DAY_MS = 86_400_000
/** How long a status outlives its payload. */
export const STATUS_MS = 30 * DAY_MS

/** The recipients must be locked: places are then committed in their order, so that a cursor skips none. */
export async function insertMessages(sql: Sql, messages: readonly NewMessage[]): Promise<void> {
  if (messages.length === 0) return
  await sql(
    `insert into messages
     select id, sender, recipient, kind, sender_type, first_outcome, null, channels, envelope, question,
       case when 'inbox' = any(channels) then nextval('inbox_order') end, sweep_at
     from json_populate_recordset(null::messages, $1::text::json)
     on conflict do nothing`,
    [JSON.stringify(messages)],
  )
}

export async function firstOutcomes(sql: Sql, ids: readonly string[]): Promise<Map<string, Outcome>> {
  const rows = await sql<StoredMessage>('select id, first_outcome from messages where id = any($1::text[])', [ids])
  return new Map(rows.map(({ id, first_outcome }) => [id, JSON.parse(first_outcome)]))
}

export async function findMessage(sql: Sql, id: string): Promise<StoredMessage | undefined> {
  return (await sql<StoredMessage>('select * from messages where id = $1', [id]))[0]
}

export function entryOf({ id, kind, sender_type, envelope, question }: StoredMessage): InboxEntry {
  const parse = (text: string | null): unknown => (text === null ? undefined : JSON.parse(text))
  return { message_id: id, kind, sender_type, envelope: parse(envelope), question: parse(question) }
}

export function markDelivered(
  database: Database,
  { id, recipient }: StoredMessage,
  channel: ContactChannel,
  sweepAt: number,
): Promise<void> {
  return database.transaction(async (sql) => {
    await lockNames(sql, [recipient])
    const first = await sql(
      `update messages set outcome = $2, sweep_at = $3 where id = $1 and channels = '{}' returning id`,
      [id, JSON.stringify({ message_id: id, status: 'DELIVERED' } satisfies Outcome), sweepAt],
    )
    if (first.length) await markOwed(sql, id)
    await sql(
      `update messages
       set channels = channels || $2::text, inbox_place = case when $2 = 'inbox' then nextval('inbox_order') else inbox_place end
       where id = $1 and envelope is not null and not $2 = any(channels)`,
      [id, channel],
    )
  })
}

/** Undoes a delivery that proved false. A message that has reached no other channel is queued again. */
export async function takeBack(sql: Sql, id: string, channel: ContactChannel): Promise<void> {
  await sql(
    `update messages
     set channels = array_remove(channels, $2::text), outcome = case when channels = array[$2::text] then $3 else outcome end
     where id = $1`,
    [id, channel, JSON.stringify({ message_id: id, status: 'QUEUED' } satisfies Outcome)],
  )
}

/** Ends a message that reached no channel, and deletes its payload. */
export async function markUndelivered(sql: Sql, outcome: Outcome): Promise<void> {
  await sql(
    `with ended as (
       update messages set outcome = $2, envelope = null, sweep_at = $3 where id = $1 and channels = '{}' returning id
     )
     update questions set owed = false where id in (select id from ended)`,
    [outcome.message_id, JSON.stringify(outcome), Date.now() + STATUS_MS],
  )
  await dropIfClosed(sql, outcome.message_id)
}

/** A cursor holds 15 digits, which this fills until the year 2286. */
const PLACES_PER_MS = 100
/** Other routers may take places while the statement runs, so a smaller step could be a step back. */
const SMALLEST_STEP = 1000

/**
 * Moves the next inbox place up to the clock. A database that was restored, by whatever means, would otherwise give
 * out places again that readers' cursors have already passed.
 */
export async function skipUsedPlaces(sql: Sql): Promise<void> {
  await sql(
    `select setval('inbox_order', $1::bigint) from inbox_order where last_value + ${SMALLEST_STEP} < $1::bigint`,
    [Date.now() * PLACES_PER_MS],
  )
}

/** Whether this database has come as far as `place`. */
export async function hasReached(sql: Sql, place: number): Promise<boolean> {
  return (await sql('select from inbox_order where last_value >= $1::bigint', [place])).length > 0
}

export function inboxAfter(sql: Sql, recipient: Did, place: number, limit: number): Promise<StoredMessage[]> {
  return sql('select * from messages where recipient = $1 and inbox_place > $2 order by inbox_place limit $3', [
    recipient,
    place,
    limit,
  ])
}

export async function takeFromInbox(sql: Sql, recipient: Did, ids: readonly string[]): Promise<number> {
  const taken = await sql(
    'update messages set inbox_place = null where recipient = $1 and id = any($2::text[]) and inbox_place is not null returning id',
    [recipient, ids],
  )
  return taken.length
}
