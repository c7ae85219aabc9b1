import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

let root: string | undefined

/** A new folder, removed after the test file. */
export function tempFolder(): string {
  root ??= mkdtempSync(join(tmpdir(), 'humreg-test-'))
  return mkdtempSync(join(root, 'f'))
}

/** Removes every folder that `tempFolder` has made. setup.ts calls this after each test file. */
export function removeTempFolders(): void {
  if (root) rmSync(root, { recursive: true, force: true })
  root = undefined
}
