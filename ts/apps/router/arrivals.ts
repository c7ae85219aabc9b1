import type { Did } from '../../foundation/identity/ids.js'
import { onAbort } from '../../foundation/platform/abort.js'
import type { Sql } from './storage/database.js'

export type Arrivals = {
  /** Resolves when something may have come for `recipient` after `place`, after `ms`, or on abort. */
  next(recipient: Did, place: number, ms: number, signal: AbortSignal): Promise<void>
  announce(recipient: Did): void
  /** Looks for what other routers have delivered. One query serves every waiter, and needs no LISTEN connection. */
  poll(sql: Sql): Promise<void>
}

type Waiter = { place: number; wake(): void }

export function trackArrivals(): Arrivals {
  const waiters = new Map<Did, Set<Waiter>>()
  return {
    next: (recipient, place, ms, signal) =>
      new Promise((resolve) => {
        if (signal.aborted) return resolve()
        const own = waiters.get(recipient) ?? new Set()
        const wake = (): void => {
          clearTimeout(timer)
          unlisten()
          own.delete(waiter)
          if (own.size === 0) waiters.delete(recipient)
          resolve()
        }
        const [waiter, timer, unlisten] = [{ place, wake }, setTimeout(wake, ms), onAbort(signal, wake)]
        waiters.set(recipient, own.add(waiter))
      }),

    announce(recipient) {
      for (const { wake } of waiters.get(recipient) ?? []) wake()
    },

    async poll(sql) {
      if (waiters.size === 0) return
      const newest = await sql<{ did: Did; place: number | null }>(
        `select did, (select max(inbox_place) from messages where recipient = did and inbox_place is not null) as place
         from unnest($1::text[]) as did`,
        [[...waiters.keys()]],
      )
      for (const { did, place } of newest) {
        for (const waiter of waiters.get(did) ?? []) if (waiter.place < (place ?? 0)) waiter.wake()
      }
    },
  }
}
