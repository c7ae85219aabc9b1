// Each process that has the database open keeps an empty SQLite file of its own locked. The operating system frees
// that lock when the process dies, also in another container, so others can tell at once whether it is alive.

import { existsSync, mkdirSync, readdirSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { isBusy, type OpenFile } from './sqlite-driver.js'

/** A younger file may be one that its process is just about to lock. */
const SWEEP_AFTER_MS = 60_000

export type Sessions = { isAlive(session: string): boolean; end(): void }

const sessionsIn = (folder: string): string => join(folder, 'sessions')

/** Whether any process has the folder's database open, or was killed while it had. */
export const hasSessions = (folder: string): boolean =>
  existsSync(sessionsIn(folder)) && readdirSync(sessionsIn(folder)).length > 0

/** Marks `session` as alive until `end`, and removes the files of dead sessions. */
export function startSession(open: OpenFile, folder: string, session: string): Sessions {
  const pathOf = (name: string): string => join(sessionsIn(folder), name)

  function isAlive(other: string): boolean {
    if (!existsSync(pathOf(other))) return false
    const file = open(pathOf(other))
    try {
      // Only a read, so that two processes that ask at once do not take each other for the owner.
      file.exec('select count(*) from sqlite_master')
      return false
    } catch (error) {
      if (isBusy(error)) return true
      throw error
    } finally {
      file.close()
    }
  }

  mkdirSync(sessionsIn(folder), { recursive: true, mode: 0o700 })
  for (const other of readdirSync(sessionsIn(folder))) {
    const madeAt = statSync(pathOf(other), { throwIfNoEntry: false })?.mtimeMs ?? 0
    if (Date.now() - madeAt > SWEEP_AFTER_MS && !isAlive(other)) rmSync(pathOf(other), { force: true })
  }

  rmSync(pathOf(session), { force: true })
  const own = open(pathOf(session))
  own.exec('pragma busy_timeout = 2000; pragma journal_mode = memory; begin exclusive')
  return {
    isAlive,
    end() {
      own.close()
      rmSync(pathOf(session), { force: true })
    },
  }
}
