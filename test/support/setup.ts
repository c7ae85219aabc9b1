// Runs before each test file. Most files share their process with later files, so it also cleans up after each.
import fc from 'fast-check'
import { afterAll, vi } from 'vitest'
import { removeTempFolders } from './temp.js'

fc.configureGlobal({ seed: Number(process.env.FC_SEED ?? 20_19) })

afterAll(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
  removeTempFolders()
})
