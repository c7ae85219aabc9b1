import { mkdir } from 'node:fs/promises'
import { dirname } from 'node:path'
import lockfile from 'proper-lockfile'
import { systemCodeOf, UnavailableError } from '../errors.js'
import { fileError } from './files.js'

/** A holder renews its lock every few seconds, so that of a killed one is free after this long. */
const STALE_MS = 5000

/** Takes `path` for this process, and gives the function that lets go. */
export async function lock(path: string): Promise<() => Promise<void>> {
  try {
    await mkdir(dirname(path), { recursive: true })
    const retries = { retries: 35, factor: 1, minTimeout: 200 }
    // A lock looks stale after the machine has slept, which is no reason to crash.
    const release = await lockfile.lock(path, {
      realpath: false,
      stale: STALE_MS,
      retries,
      onCompromised: () => undefined,
    })
    return () => release().catch(() => undefined)
  } catch (cause) {
    if (systemCodeOf(cause) !== 'ELOCKED') throw fileError('write', path, cause)
    throw new UnavailableError('LOCKED', `Another process is using ${path}. Stop it, or use another folder.`, { cause })
  }
}
