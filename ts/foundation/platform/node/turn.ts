// Lets one process at a time work on one small thing, such as a payment. A system lock would start a process
// for each; this is weaker in that a holder which is paused for ten minutes loses its turn.

import { mkdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { dirname } from 'node:path'
import { systemCodeOf } from '../../errors.js'
import { fileError } from './disk.js'
import { isRunning } from './process.js'

/** A holder that can't be asked, or whose process id was given to another, counts as gone after this long without renewal. */
const LEASE_MS = 600_000
const RENEW_MS = 60_000
const held = new Set<string>()

function renew(file: string): void {
  try {
    utimesSync(file, new Date(), new Date())
  } catch {
    // The lease then runs out, as a paused holder's does.
  }
}

function isHeld(file: string): boolean {
  if (held.has(file)) return true
  const [host, pid] = readFileSync(file, 'utf8').split(' ')
  const age = Date.now() - statSync(file).mtimeMs
  // It is empty for a moment after it is made, and for good after a power cut.
  if (!pid || age > LEASE_MS) return age < 2000
  return host !== hostname() || (Number(pid) !== process.pid && isRunning(Number(pid)))
}

/** Gives the function that ends the turn, or undefined while it is another's. A dead holder's file is stepped over. */
export function tryTurn(path: string): (() => void) | undefined {
  for (let number = 0; ; ) {
    const file = `${path}.turn${number}`
    try {
      try {
        writeFileSync(file, `${hostname()} ${process.pid}`, { flag: 'wx', mode: 0o600 })
      } catch (error) {
        if (systemCodeOf(error) !== 'EEXIST') throw error
        if (isHeld(file)) return undefined
        number++
        continue
      }
    } catch (cause) {
      if (systemCodeOf(cause) !== 'ENOENT') throw fileError('write', file, cause)
      mkdirSync(dirname(file), { recursive: true })
      continue
    }
    held.add(file)
    const renewing = setInterval(renew, RENEW_MS, file).unref()
    let isOurs = true
    return () => {
      clearInterval(renewing)
      if (isOurs && held.delete(file)) rmSync(file, { force: true })
      isOurs = false
    }
  }
}
