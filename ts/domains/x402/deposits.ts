// A deposit whose outcome is unknown must not be made again while it may still land.
import type { Client } from 'viem'
import { removeFile, writeFileAtomic } from '#platform/disk'
import { accountOf } from '../../foundation/chain/account.js'
import { mayHaveLanded } from '../../foundation/chain/send-failure.js'
import { UnavailableError } from '../../foundation/errors.js'
import { unixNow } from '../../foundation/text/duration.js'

/** Many nodes hide their pool, so a deposit of unknown outcome counts as waiting for this long. */
const UNSEEN_SECONDS = 600

export function requireNotWaiting(client: Client, sentAt: number, isInPool: boolean): void {
  if (isInPool || unixNow() < sentAt + UNSEEN_SECONDS)
    throw new UnavailableError(
      'TRANSACTION_TIMEOUT',
      `A deposit of ${accountOf(client).address} may still be waiting for a block, so no second one is made. Try again later.`,
    )
}

/** Keeps `note` at `path` from before a deposit is sent, and removes it only where that surely did not land. */
export async function noting<T>(
  path: string,
  note: object,
  send: (onTransaction: () => void) => Promise<T>,
): Promise<T> {
  const save = (at: number): Promise<void> => writeFileAtomic(path, JSON.stringify({ ...note, at }), { mode: 0o600 })
  await save(0)
  let stamping = Promise.resolve()
  // If this fails, the first note stands, and the node's pool is still asked.
  const stamp = (): void => {
    stamping = stamping.then(() => save(unixNow())).catch(() => undefined)
  }
  try {
    return await send(stamp)
  } catch (error) {
    if (mayHaveLanded(error)) stamp()
    else await stamping.then(() => removeFile(path))
    throw error
  } finally {
    await stamping
  }
}
