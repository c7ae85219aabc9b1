import { execFileSync, spawnSync } from 'node:child_process'
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { CLI } from '../../support/cli.js'
import { tempFolder } from '../../support/temp.js'

/** A copy of the built CLI that has never run. */
function installCli() {
  const folder = tempFolder()
  cpSync(dirname(CLI), folder, { recursive: true, filter: (path) => basename(path) !== 'cache' })
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}')
  const main = join(folder, 'main.js')
  const help = () => execFileSync(process.execPath, [main, 'key', '--help'], { encoding: 'utf8' })
  return { main, help, cache: join(folder, 'cache') }
}

test('a command keeps its compiled code, uses it again, and replaces a file that V8 refuses', () => {
  const { help, cache } = installCli()
  const text = help()
  expect(readdirSync(cache)).toEqual([expect.stringMatching(/^key-/)])
  const file = join(cache, readdirSync(cache)[0])
  const { ino } = statSync(file)
  expect(help()).toBe(text)
  expect(statSync(file).ino).toBe(ino)

  writeFileSync(file, readFileSync(file).subarray(0, 1000))
  expect(help()).toBe(text)
  expect(statSync(file).size).toBeGreaterThan(1000)
})

test('a mistyped command keeps nothing, and a command works where nothing can be kept', () => {
  const { main, help, cache } = installCli()
  expect(spawnSync(process.execPath, [main, 'kye']).status).toBe(2)
  expect(existsSync(cache)).toBe(false)

  writeFileSync(cache, 'a file in place of the folder')
  expect(help()).toContain('Usage: humreg key')
})
