import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, mkdirSync, openSync, readdirSync, rmdirSync, statSync, utimesSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, onTestFinished, test } from 'vitest'
import { lock } from '../../../ts/foundation/platform/node/lock.js'
import { trySocketLock } from '../../../ts/foundation/platform/node/socket-lock.js'
import { tempFolder } from '../../support/temp.js'

const LINUX = process.platform === 'linux'
const LOCKED = { code: 'LOCKED' }
const longAgo = (path) => utimesSync(path, 1, 1)
const orNothing = (error) => void expect(error).toMatchObject(LOCKED)

describe.each([
  { module: 'lock', name: 'lock', take: (path) => lock(path, 0).catch(orNothing) },
  ...(LINUX ? [{ module: 'socket-lock', name: 'trySocketLock', take: trySocketLock }] : []),
])('$name', ({ module, name, take }) => {
  function longPath() {
    const folder = join(tempFolder(), 'a long name '.repeat(12).trim())
    mkdirSync(folder)
    return [folder, join(folder, 'store')]
  }

  test.skipIf(process.platform === 'win32')('a paused holder keeps it, and a killed one frees it at once', async () => {
    const [folder, path] = longPath()
    const script = `import { ${name} } from './ts/foundation/platform/node/${module}.ts'
      globalThis.held = await ${name}(process.argv[1]); console.log('held'); process.stdin.resume()`
    const holder = spawn(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script, path])
    onTestFinished(() => void holder.kill('SIGKILL'))
    await once(holder.stdout, 'data')
    holder.kill('SIGSTOP')
    for (const file of readdirSync(folder)) longAgo(join(folder, file))
    expect(await take(path)).toBeUndefined()

    holder.kill('SIGKILL')
    await once(holder, 'close')
    await (await take(path))()
    expect(readdirSync(folder)).toEqual([])
  })

  test('racing starters hold it one at a time', async () => {
    const [, path] = longPath()
    let [holders, most] = [0, 0]
    const start = async () => {
      let release = await take(path)
      while (!release) release = await sleep(Math.random() * 60).then(() => take(path))
      most = Math.max(most, ++holders)
      await sleep(20)
      holders--
      await release()
    }
    await Promise.all(Array.from({ length: 8 }, start))
    expect(most).toBe(1)
  })
})

test("version 0.1.0's lock is respected while it is renewed or its files are open, and it can't take ours", async () => {
  const path = join(tempFolder(), 'store')
  for (const folder of [path, `${path}.lock`]) mkdirSync(folder)
  await expect(lock(path, 0)).rejects.toMatchObject(LOCKED)
  longAgo(`${path}.lock`)
  if (LINUX) {
    const fd = openSync(join(path, 'log'), 'w')
    await expect(lock(path, 0)).rejects.toMatchObject(LOCKED)
    closeSync(fd)
  }

  const release = await lock(path, 0)
  expect(statSync(`${path}.lock`).mtimeMs).toBeGreaterThan(Date.now() + 1e9)
  expect(() => rmdirSync(`${path}.lock`)).toThrow()
  await release()
  mkdirSync(`${path}.lock`)
})
