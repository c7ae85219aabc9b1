import { readdirSync, readFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'
import { BaseSequencer, type TestSpecification } from 'vitest/node'

/** These tests depend on what a module has done so far, such as its number of requests or the threads it started. */
const STATEFUL_FOLDERS = /^test\/foundation\/(platform|net|ipfs)\//
const REPLACES_MODULES = /\bvi\.(mock|doMock|resetModules)\(/

/** Short files that run for long. Without the times of an earlier run, vitest would start them last. */
const SLOWEST = /\/test\/(docs|package)\.test\.ts$/

class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const sorted = await super.sort(files)
    const isSlow = ({ moduleId }: TestSpecification): boolean => SLOWEST.test(moduleId)
    return [...sorted.filter(isSlow), ...sorted.filter((file) => !isSlow(file))]
  }
}

function testFiles(mode: string): string[] {
  return readdirSync('test', { recursive: true, encoding: 'utf8' })
    .map((path) => `test/${path.replaceAll('\\', '/')}`)
    .filter((path) => path.endsWith(`.${mode}.ts`))
}

function needsOwnProcess(path: string): boolean {
  return STATEFUL_FOLDERS.test(path) || REPLACES_MODULES.test(readFileSync(path, 'utf8'))
}

export default defineConfig(({ mode }) => {
  const isolated = testFiles(mode).filter(needsOwnProcess)
  const common = {
    // Tests mostly wait for a chain or a child process, so the default of one worker on two cores leaves half idle.
    maxWorkers: Math.max(4, availableParallelism()),
    maxConcurrency: 2,
    // V8 spends more time on optimizing PGlite's WebAssembly than the tests get back.
    execArgv: ['--liftoff-only'],
    // No test goes beyond loopback, and every child process would parse these certificates.
    env: { NODE_EXTRA_CA_CERTS: '' },
    setupFiles: 'test/support/setup.ts',
    // These only end a hang. No test measures time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 60_000 } },
  }
  return {
    test: {
      ...common,
      globalSetup: 'test/support/build.ts',
      sequence: { sequencer: SlowestFirst },
      projects: [
        // Loading viem and compiling PGlite take seconds, so most files reuse the process of an earlier file.
        { test: { ...common, name: 'common', include: [`test/**/*.${mode}.ts`], exclude: isolated, isolate: false } },
        { test: { ...common, name: 'isolated', include: isolated } },
      ],
    },
  }
})
