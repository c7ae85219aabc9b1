// Version 0.1.0 locks with a folder, whose time its holder renews every few seconds.

import { readdir, readFile, readlink, realpath, rmdir, stat } from 'node:fs/promises'
import { systemCodeOf } from '../../errors.js'

const STALE_MS = 5000

/** Whether a process has a file in `path` open, or is an anvil that saves to it. Only Linux tells. */
async function isInUse(path: string): Promise<boolean> {
  const real = await realpath(path).catch(() => path)
  // Processes end, or are another user's.
  const list = (folder: string): Promise<string[]> => readdir(folder).catch(() => [])
  for (const pid of (await list('/proc')).filter((name) => /^\d+$/.test(name))) {
    const links = (await list(`/proc/${pid}/fd`)).map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(() => ''))
    if ((await Promise.all(links)).some((link) => link.startsWith(`${real}/`))) return true
    if ((await readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '')).includes(`\0--state\0${path}\0`)) return true
  }
  return false
}

/** Removes such a lock on `path` if its holder is gone, and tells whether the way is clear. */
export async function clearOldLock(path: string): Promise<boolean> {
  try {
    const found = await stat(`${path}.lock`)
    if (!found.isDirectory()) return true
    if (Math.abs(Date.now() - found.mtimeMs) < STALE_MS || (await isInUse(path))) return false
    await rmdir(`${path}.lock`)
  } catch (error) {
    // There is none, or another starter was quicker.
    if (!['ENOENT', 'ENOTDIR'].includes(String(systemCodeOf(error)))) throw error
  }
  return true
}
