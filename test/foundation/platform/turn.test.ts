import { execFileSync } from 'node:child_process'
import { readdirSync, utimesSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { tryTurn } from '../../../ts/foundation/platform/node/turn.js'
import { tempFolder } from '../../support/temp.js'

test('a holder that runs keeps its turn past the lease, and one that stood still loses it', () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  onTestFinished(() => vi.useRealTimers())
  const folder = tempFolder()
  const path = join(folder, 'paying')
  const script = `import { tryTurn } from './ts/foundation/platform/node/turn.ts'
    process.stdout.write(tryTurn(process.argv[1]) ? 'taken' : 'held')`
  const another = () =>
    execFileSync(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script, path], { encoding: 'utf8' })
  onTestFinished(tryTurn(path))
  const age = () => utimesSync(join(folder, readdirSync(folder)[0]), 1, 1)

  age()
  vi.advanceTimersByTime(60_000)
  expect(another()).toBe('held')
  age()
  expect(another()).toBe('taken')
})
