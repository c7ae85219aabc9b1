import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const root = mkdtempSync(join(tmpdir(), 'humreg-bench-'))
process.on('exit', () => rmSync(root, { recursive: true, force: true }))

/** An empty folder, removed when the process ends. */
export const scratchFolder = (): string => mkdtempSync(join(root, 'f'))
