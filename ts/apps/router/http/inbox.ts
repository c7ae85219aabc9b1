import { MAX_PAGE, type ParamsOf, type ResponseOf } from '../../../domains/messaging/api.js'
import type { Did } from '../../../foundation/identity/ids.js'
import { lookUntil } from '../arrivals.js'
import type { Context } from '../context.js'
import { entryOf, hasReached, inboxAfter } from '../storage/messages.js'

/**
 * A cursor that this database can't have given reads from the start, and so skips nothing. That is one with another
 * router's key, or one with a place that is still to come.
 */
export async function readInbox(
  { database, arrivals, key }: Context,
  recipient: Did,
  { cursor = '', wait = 0, limit = MAX_PAGE }: ParamsOf<'inbox'>,
  signal: AbortSignal,
): Promise<ResponseOf<'inbox'>> {
  const prefix = `${key.pubkey.slice(2, 10)}-`
  const given = cursor.startsWith(prefix) ? Number(cursor.slice(prefix.length)) : 0
  const place = given > 0 && (await hasReached(database.sql, given)) ? given : 0
  return lookUntil(arrivals, { key: recipient, place, wait, signal }, async () => {
    const found = await inboxAfter(database.sql, recipient, place, limit + 1)
    const page = found.slice(0, limit)
    const cursor = `${prefix}${page.at(-1)?.inbox_place ?? place}`
    return { isNews: page.length > 0, answer: { messages: page.map(entryOf), cursor, more: found.length > limit } }
  })
}
