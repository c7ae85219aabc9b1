import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll } from 'vitest'

const root = mkdtempSync(join(tmpdir(), 'humreg-test-'))
afterAll(() => rmSync(root, { recursive: true, force: true }))

/** A new folder, removed after the test file. */
export const tempFolder = () => mkdtempSync(join(root, 'f'))
