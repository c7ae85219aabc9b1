#!/usr/bin/env node
// Runs the forge binary from node_modules. Its own npm wrapper exits 0 whatever happens.
import { spawnSync } from 'node:child_process'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'

const windows = process.platform === 'win32'
const platform = `${process.platform}-${process.arch === 'x64' ? 'amd64' : process.arch}`
const forge = createRequire(import.meta.url).resolve(`@foundry-rs/forge-${platform}/bin/forge${windows ? '.exe' : ''}`)
// Windows can't execute a script as the compiler, so there forge downloads solc.
const solc = windows ? {} : { FOUNDRY_SOLC: fileURLToPath(new URL('solc.cjs', import.meta.url)) }

// `forge lint` caches artifacts without bytecode, and `forge test` would then skip those tests without a word.
const apart = process.argv[2] === 'lint' ? { FOUNDRY_CACHE_PATH: 'cache/lint', FOUNDRY_OUT: 'cache/lint/out' } : {}

const { status, error } = spawnSync(forge, process.argv.slice(2), {
  stdio: 'inherit',
  env: { ...solc, ...apart, ...process.env },
})
if (error) throw error
process.exit(status ?? 1)
