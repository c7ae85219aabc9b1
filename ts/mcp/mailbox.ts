import { acknowledge, type InboxPage, readInbox, settledIds } from '../messaging/inbox.js'
import type { Session } from '../messaging/session.js'

export type Take = <Result>(
  session: Session,
  options: { wait: number; signal: AbortSignal },
  present: (page: InboxPage) => Promise<Result>,
) => Promise<Result>

const PAGE = 20

/**
 * Hands each message to one call. It is acknowledged only after that call has returned, so a crash or a cancelled
 * call can repeat a message, but not lose it.
 */
export function openMailbox(onError: (error: unknown) => void): Take {
  let cursor: string | undefined
  const handedOver = new Set<string>()

  function settle(session: Session): void {
    const ids = [...handedOver]
    acknowledge(session, ids).then(() => {
      for (const id of ids) handedOver.delete(id)
    }, onError)
  }

  return async (session, { wait, signal }, present) => {
    const deadline = Date.now() + wait * 1000
    for (;;) {
      const from = cursor
      const page = await readInbox(session, {
        cursor: from,
        limit: PAGE,
        wait: Math.max(0, deadline - Date.now()) / 1000,
        signal,
      })
      const result = await present(page)
      signal.throwIfAborted()
      // Another call has taken these meanwhile.
      if (cursor !== from) continue
      cursor = page.cursor
      for (const id of settledIds(page)) handedOver.add(id)
      setImmediate(settle, session)
      return result
    }
  }
}
