// Node has no call that locks a file, so each system is asked in its own way.

import { spawnSync } from 'node:child_process'
import { closeSync, constants, openSync } from 'node:fs'
import { systemCodeOf } from '../../errors.js'
import { trySocketLock } from './socket-lock.js'

export type SystemLock = { fd: number; close(): Promise<void> }

/** The flag of `open` that locks: libuv's UV_FS_O_EXLOCK on Windows, and O_EXLOCK on macOS and the BSDs. */
function lockFlag(): number {
  if (process.platform === 'win32') return 0x1000_0000
  return /darwin|bsd/.test(process.platform) ? 0x20 | constants.O_NONBLOCK : 0
}

/** The lock stays with our descriptor when the command ends. It gives nothing where there is no such command. */
function flock(fd: number): boolean | undefined {
  const { error, status, stderr } = spawnSync('flock', ['-xn', '3'], {
    stdio: ['ignore', 'ignore', 'pipe', fd],
    // Not the caller's PATH, so that all processes of a system lock in the same way.
    env: { PATH: '/usr/bin:/bin' },
  })
  if (systemCodeOf(error) === 'ENOENT') return undefined
  if (error || (status !== 0 && stderr.length)) throw error ?? new Error(String(stderr).trim())
  return status === 0
}

/** Opens and locks `file` until it is closed or this process ends. It gives nothing if another holds it. */
export async function trySystemLock(file: string): Promise<SystemLock | undefined> {
  let fd: number
  try {
    fd = openSync(file, constants.O_RDWR | constants.O_CREAT | lockFlag())
  } catch (error) {
    // A folder is the lock of version 0.1.0.
    if (['EAGAIN', 'EBUSY', 'EISDIR'].includes(String(systemCodeOf(error)))) return undefined
    throw error
  }
  let held: boolean | (() => Promise<void>) | undefined
  try {
    held = lockFlag() !== 0 || (flock(fd) ?? (await trySocketLock(file)))
  } finally {
    if (!held) closeSync(fd)
  }
  if (!held) return undefined
  return {
    fd,
    async close() {
      closeSync(fd)
      if (typeof held === 'function') await held()
    },
  }
}
