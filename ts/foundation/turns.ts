import { tryTurn } from '#platform/turn'
import { UnavailableError } from './errors.js'
import { pause } from './net/pause.js'

const queues = new Map<string, Promise<unknown>>()

/** Waits until no other call or process has `path`, and gives the function that lets go. */
export async function waitForTurn(path: string, waitMs = 300_000): Promise<() => void> {
  const deadline = Date.now() + waitMs
  for (let wait = 2; ; wait = Math.min(2 * wait, 100)) {
    const end = tryTurn(path)
    if (end) return end
    if (Date.now() > deadline)
      throw new UnavailableError('LOCKED', 'Another request is still working on this. Try again later.')
    await pause(wait)
  }
}

/** Runs `work` while no other call or process has `path`. Calls of one process go in the order in which they came. */
export function inTurn<T>(path: string, work: () => Promise<T>): Promise<T> {
  const result = (queues.get(path) ?? Promise.resolve()).then(async () => {
    const end = await waitForTurn(path)
    return work().finally(end)
  })
  const tail: Promise<unknown> = result
    .catch(() => undefined)
    .then(() => queues.get(path) === tail && queues.delete(path))
  queues.set(path, tail)
  return result
}
