import { MAX_PAGE, type ParamsOf, type ResponseOf } from '../../../domains/messaging/api.js'
import type { Did } from '../../../foundation/identity/ids.js'
import type { Context } from '../context.js'
import { entryOf, inboxAfter } from '../storage/messages.js'

/** A cursor starts with the router's key, so that one from another router reads from the start and skips nothing. */
export async function readInbox(
  { database, arrivals, key }: Context,
  recipient: Did,
  { cursor = '', wait = 0, limit = MAX_PAGE }: ParamsOf<'inbox'>,
  signal: AbortSignal,
): Promise<ResponseOf<'inbox'>> {
  const prefix = `${key.pubkey.slice(2, 10)}-`
  const place = cursor.startsWith(prefix) ? Number(cursor.slice(prefix.length)) : 0
  const deadline = performance.now() + wait * 1000
  for (;;) {
    const left = deadline - performance.now()
    const round = new AbortController()
    const end = (): void => round.abort()
    signal.addEventListener('abort', end)
    // Listening begins before the look, so that nothing slips between the two.
    const arrival = arrivals.next(recipient, place, Math.max(0, left), round.signal)
    try {
      const found = await inboxAfter(database.sql, recipient, place, limit + 1)
      const page = found.slice(0, limit)
      if (page.length || left <= 0 || signal.aborted)
        return {
          messages: page.map(entryOf),
          cursor: `${prefix}${page.at(-1)?.inbox_place ?? place}`,
          more: found.length > limit,
        }
      await arrival
    } finally {
      signal.removeEventListener('abort', end)
      end()
    }
  }
}
