// Lets one process at a time work on one small thing, such as a payment. It is cheaper than a system lock, and weaker.

import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { dirname } from 'node:path'
import { systemCodeOf } from '../../errors.js'
import { fileError } from './disk.js'

/** A holder that can't be asked, or whose process id was given to another, counts as gone after this long. */
const LEASE_MS = 600_000
const held = new Set<string>()

function isHeld(file: string): boolean {
  if (held.has(file)) return true
  const [host, pid] = readFileSync(file, 'utf8').split(' ')
  const age = Date.now() - statSync(file).mtimeMs
  // It is empty for a moment after it is made, and for good after a power cut.
  if (!pid || age > LEASE_MS) return age < 2000
  try {
    return host !== hostname() || (Number(pid) !== process.pid && process.kill(Number(pid), 0))
  } catch (error) {
    return systemCodeOf(error) === 'EPERM'
  }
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
    let isOurs = true
    return () => {
      if (isOurs && held.delete(file)) rmSync(file, { force: true })
      isOurs = false
    }
  }
}
