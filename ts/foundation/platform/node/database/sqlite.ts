// The database in the state folder.

import { closeSync, mkdirSync, openSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { systemCodeOf } from '../../../errors.js'
import { BUSY_MS, type Connection, DATABASE_FILE } from '../../connection.js'
import { fileError, syncFolder } from '../disk.js'
import { isBusy, nativeDriver, type OpenFile, type SqliteFile, sqlOn } from './sqlite-driver.js'
import { openPortable, waitForPortable } from './sqlite-portable.js'
import { startSession } from './sqlite-sessions.js'

type Opened = { file: SqliteFile; isAlive(session: string): boolean; leave(): unknown }

/** The driver waits for a busy database by blocking the process, so it waits only briefly, and we try again. */
const SETTINGS = `
  pragma busy_timeout = 20;
  pragma journal_mode = wal;
  pragma synchronous = full;
  pragma fullfsync = on;
  pragma journal_size_limit = 8388608`

const closeAtExit = new Set<() => unknown>()
process.on('exit', () => {
  for (const close of closeAtExit) close()
})

async function whenFree(step: () => void): Promise<void> {
  const deadline = performance.now() + BUSY_MS
  for (;;) {
    try {
      return step()
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadline) throw error
      await sleep(1 + Math.random() * 10)
    }
  }
}

/** Makes the file for its owner alone. An existing file is never opened here, as closing it would drop our locks on it. */
async function createPrivately(path: string): Promise<void> {
  try {
    mkdirSync(dirname(path), { recursive: true })
    closeSync(openSync(path, 'wx', 0o600))
    await syncFolder(dirname(path))
  } catch (cause) {
    const isThere = systemCodeOf(cause) === 'EEXIST' && (cause as NodeJS.ErrnoException).syscall === 'open'
    if (!isThere) throw fileError('write', path, cause)
  }
}

async function openNative(open: OpenFile, folder: string, session: string): Promise<Opened> {
  const { isAlive, end } = startSession(open, folder, session)
  try {
    await waitForPortable(folder)
    return { file: open(join(folder, DATABASE_FILE)), isAlive, leave: end }
  } catch (error) {
    end()
    throw error
  }
}

export async function connect(folder: string, session: string): Promise<Connection> {
  const path = join(folder, DATABASE_FILE)
  await createPrivately(path)
  const { ino } = statSync(path)
  const isUsable = (): boolean => statSync(path, { throwIfNoEntry: false })?.ino === ino

  const driver = await nativeDriver()
  const { file, isAlive, leave }: Opened = driver
    ? await openNative(driver, folder, session)
    : { ...(await openPortable(folder)), isAlive: () => false }

  function close(): unknown {
    closeAtExit.delete(close)
    try {
      // Where no other process is busy, this leaves everything in the one file.
      if (isUsable()) file.exec('pragma wal_checkpoint(truncate)')
    } catch {
      // What was committed is safe in the write-ahead log.
    }
    file.close()
    return leave()
  }
  closeAtExit.add(close)

  try {
    await whenFree(() => file.exec(SETTINGS))
  } catch (error) {
    await close()
    throw error
  }

  let wasDurable = true
  return {
    ...sqlOn(file),
    async begin(isDurable) {
      if (isDurable !== wasDurable) file.exec(`pragma synchronous = ${isDurable ? 'full' : 'normal'}`)
      wasDurable = isDurable
      await whenFree(() => file.exec('begin immediate'))
    },
    isAlive: async (other) => isAlive(other),
    isUsable,
    isExclusive: !driver,
    close: async () => void (await close()),
  }
}
