import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'

export default defineConfig(({ mode }) => ({
  test: {
    include: [`test/**/*.${mode}.ts`],
    // Tests mostly wait for a chain or a child process, so the default of one worker on two cores leaves half idle.
    maxWorkers: Math.max(3, availableParallelism()),
    maxConcurrency: 2,
    globalSetup: 'test/support/build.ts',
    setupFiles: 'test/support/seed.ts',
    // These only end a hang. No test measures time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 60_000 } },
  },
}))
