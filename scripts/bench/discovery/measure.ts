import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import type { Job, Reading } from './reader.js'
import type { BenchSubnet } from './subnet.js'

// The reader runs as plain JavaScript on the built library, as a user's program would.
const READER = 'dist/bench/reader.js'
buildSync({ entryPoints: ['scripts/bench/discovery/reader.ts'], outfile: READER })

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
