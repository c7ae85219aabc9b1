import { execFile } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import type { Job, Reading } from './reader.js'
import type { BenchSubnet } from './subnet.js'

// The reader runs as plain JavaScript on the built library, as a user's program would.
const READER = 'dist/bench/reader.js'
buildSync({ entryPoints: ['scripts/bench/discovery/reader.ts'], outfile: READER })

const scratch = mkdtempSync(join(tmpdir(), 'humreg-bench-'))
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }))

export const emptyCache = (): string => mkdtempSync(join(scratch, 'cache'))
export const seconds = (ms: number): string => `${(ms / 1000).toFixed(2)} s`

export async function measure(
  { url, registry }: BenchSubnet,
  count: number,
  side: Job['side'],
  cacheDir?: string,
): Promise<Reading> {
  const job: Job = { side, rpc: url, gateway: url, registry, cacheDir }
  const reading: Reading = JSON.parse(
    (await promisify(execFile)(process.execPath, [READER, JSON.stringify(job)])).stdout,
  )
  if (reading.verified !== count) throw new Error(`${side} verified ${reading.verified} of ${count} records.`)
  return reading
}
