import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, resolve } from 'node:path'
import { toHex } from 'viem'

export const COPY = resolve('cache/mutation')
const FORGE_STD = 'node_modules/@layerzerolabs/toolbox-foundry/lib/forge-std'

// The binary itself, as starting Node for each mutant would add minutes.
const platform = `${process.platform}-${process.arch === 'x64' ? 'amd64' : process.arch}`
const forge = createRequire(import.meta.url).resolve(`@foundry-rs/forge-${platform}/bin/forge`)
const solc = resolve('scripts/solc.cjs')

export const solidityIn = (folder: string): string[] =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.sol'))
    .map((path) => join(folder, path))
    .sort()

/** Most of a run goes on parsing, so each test file is a project of its own, with only what it imports. */
function runForge(suite: string, ...args: string[]): { passed: boolean; output: string } {
  const { status, stdout, stderr, error } = spawnSync(forge, [...args, '--root', COPY, '--threads', '1'], {
    cwd: COPY,
    encoding: 'utf8',
    timeout: 600_000,
    maxBuffer: 2 ** 28,
    env: {
      ...process.env,
      FOUNDRY_SOLC: join(COPY, 'solc'),
      FOUNDRY_SRC: 'none',
      FOUNDRY_TEST: `test/contracts/${suite}.t.sol`,
      FOUNDRY_OUT: `builds/${suite}/out`,
      FOUNDRY_CACHE_PATH: `builds/${suite}/cache`,
      FOUNDRY_OFFLINE: 'true',
      FOUNDRY_OPTIMIZER: 'false',
      // Ends a loop that a mutant made endless.
      FOUNDRY_GAS_LIMIT: '150000000',
      FOUNDRY_FUZZ_RUNS: '8',
      FOUNDRY_INVARIANT_RUNS: '1',
      FOUNDRY_INVARIANT_SHRINK_RUN_LIMIT: '0',
    },
  })
  if (error) throw error
  return { passed: status === 0, output: stdout + stderr }
}

/** Writes a copy of the project with these files in place of its own. forge's cache there is kept between runs. */
export function writeCopy(files: Map<string, string>): void {
  const write = (path: string, text: string) => {
    mkdirSync(dirname(join(COPY, path)), { recursive: true })
    writeFileSync(join(COPY, path), text, { mode: 0o755 })
  }
  for (const path of ['contracts', 'test', 'node_modules']) rmSync(join(COPY, path), { recursive: true, force: true })
  for (const path of [FORGE_STD, 'node_modules/@openzeppelin/contracts', 'foundry.toml'])
    cpSync(path, join(COPY, path), { recursive: true, dereference: true })
  for (const [path, text] of files) write(path, text)
  for (const path of [...solidityIn('contracts'), ...solidityIn('test/contracts')]) {
    // A pure function can't read the switch, and a test's own number of runs would override ours.
    const text = files.get(path) ?? readFileSync(path, 'utf8')
    write(path, text.replace(/\bpure\b/g, 'view').replace(/\/\/\/ forge-config:.*/g, ''))
  }
  // forge asks for the version on every run, and loading the compiler would take longer than the tests.
  const version = spawnSync(solc, ['--version'], { encoding: 'utf8' }).stdout.trim()
  write('solc', `#!/bin/sh\nif [ "$1" = --version ]; then echo '${version}'; else exec '${solc}' "$@"; fi\n`)
  // Over a third of all the text, and no test uses it.
  write(`${FORGE_STD}/safeconsole.sol`, 'library safeconsole {}')
}

/** The first failure of a test file with one mutant switched on, if any. Zero switches none on. */
export function firstFailure(id: number, suite: string): string | undefined {
  // forge would replay what failed for the mutant before.
  for (const kind of ['fuzz', 'invariant']) rmSync(join(COPY, 'cache', kind), { recursive: true, force: true })
  const switched = ['--block-prevrandao', toHex(id, { size: 32 })]
  const { passed, output } = runForge(suite, 'test', '--fail-fast', ...switched)
  const failure = output.match(/^\[FAIL.*/m)?.[0]
  if (passed ? !output.includes('[PASS]') : !failure) throw new Error(`forge ran no tests of ${suite}:\n${output}`)
  return failure
}
