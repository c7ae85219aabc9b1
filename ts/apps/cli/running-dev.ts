// A running `humreg dev` leaves a note, by which other commands find its deployment under the name `dev`.

import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { removeFile, writeFileAtomic } from '../../foundation/platform/node/disk.js'
import { isRunning } from '../../foundation/platform/node/process.js'
import { stateFolder } from './settings.js'

const folder = (): string => join(stateFolder(), 'dev')

/** Gives the function that removes the note. */
export async function announceDev(deployment: string): Promise<() => Promise<void>> {
  const note = join(folder(), `${Date.now()}-${process.pid}`)
  await writeFileAtomic(note, deployment)
  return () => removeFile(note)
}

/** The deployment file of the newest that still runs. */
export function runningDev(): string | undefined {
  const notes = existsSync(folder()) ? readdirSync(folder()).filter((name) => /^\d+-\d+$/.test(name)) : []
  return notes
    .sort()
    .filter((name) => isRunning(Number(name.split('-')[1])))
    .map((name) => readFileSync(join(folder(), name), 'utf8'))
    .findLast(existsSync)
}
