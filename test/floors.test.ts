import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { expect, test } from 'vitest'
import { tempFolder } from './support/temp.js'

test('the linter fails an upward import, a cycle, and Node in library code', () => {
  const folder = tempFolder()
  const files = {
    'ts/apps/cli/fine.ts': "export * from 'node:fs'\nexport * from '../../domains/a/fine.js'",
    'ts/domains/a/fine.ts': 'export const fine = 1',
    'ts/foundation/platform/node/fine.ts': "export * from 'node:fs'\nexport const bytes = Buffer.alloc(1)",
    'ts/domains/a/up.ts': "export * from '../../apps/cli/fine.js'",
    'ts/foundation/a/up.ts': "export type { fine } from '../../domains/a/fine.js'",
    'ts/domains/a/direct.ts': "export * from '../../foundation/platform/node/fine.js'",
    'ts/domains/a/node.ts': "export * from 'node:fs'",
    'ts/foundation/a/buffer.ts': 'export const bytes = Buffer.alloc(1)',
    'ts/apps/cli/one.ts': "import type { Two } from './two.js'\nexport type One = Two[]",
    'ts/apps/cli/two.ts': "import type { One } from './one.js'\nexport type Two = One[]",
  }
  for (const [path, code] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), code)
  }
  cpSync('biome.json', join(folder, 'biome.json'))
  const args = [
    resolve('node_modules/@biomejs/biome/bin/biome'),
    'lint',
    '--vcs-enabled=false',
    '--reporter=github',
    'ts',
  ]
  const { stdout } = spawnSync(process.execPath, args, { cwd: folder, encoding: 'utf8' })
  expect(Object.keys(files).filter((path) => !stdout.includes(path))).toEqual(Object.keys(files).slice(0, 3))
})

test('the folders of a floor form no cycle either', () => {
  const uses = new Map()
  const folderOf = (path) =>
    path
      .split(/[\\/]/)
      .slice(0, 2)
      .join('/')
      .replace(/\.[jt]sx?$/, '')
  for (const path of readdirSync('ts', { recursive: true }).filter((name) => /\.tsx?$/.test(name))) {
    for (const [, target] of readFileSync(join('ts', path), 'utf8').matchAll(
      /(?:from |import\()'(\.[^']*|#platform)/g,
    )) {
      const used = target === '#platform' ? 'foundation/platform' : folderOf(join(dirname(path), target))
      if (used !== folderOf(path)) uses.set(folderOf(path), new Set(uses.get(folderOf(path))).add(used))
    }
  }
  expect(uses.get('domains/escrow')).toContain('foundation/chain')
  const cleared = new Set()
  function visit(folder, trail) {
    expect(trail, `${[...trail, folder].join(' > ')}`).not.toContain(folder)
    if (!cleared.has(folder)) for (const used of uses.get(folder) ?? []) visit(used, [...trail, folder])
    cleared.add(folder)
  }
  for (const folder of uses.keys()) visit(folder, [])
})
