import { setTimeout as sleep } from 'node:timers/promises'

/** The wait between the rounds of a loop. An abort ends it early, and is no error. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal }).catch(() => undefined)
}
