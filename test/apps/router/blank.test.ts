import { execFileSync } from 'node:child_process'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { buildSync } from 'esbuild'
import { expect, test } from 'vitest'
import { readBlankArchive } from '../../../ts/apps/router/storage/blank.js'
import { tempFolder } from '../../support/temp.js'

test("the package has an empty database, and a user's own bundle does without it", async () => {
  expect((await readBlankArchive())?.size).toBe(statSync('dist/database/blank.tar.gz').size)

  const outfile = join(tempFolder(), 'main.mjs')
  const contents = `
    import { readBlankArchive } from './ts/apps/router/storage/blank.ts'
    console.log(String(await readBlankArchive()))`
  buildSync({ stdin: { contents, resolveDir: '.' }, outfile, bundle: true, platform: 'node', format: 'esm' })
  expect(execFileSync(process.execPath, [outfile], { encoding: 'utf8' })).toBe('undefined\n')
})
