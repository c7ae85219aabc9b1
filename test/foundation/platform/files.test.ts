import { lstatSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { readFileCapped, writeFileAtomic } from '../../../ts/foundation/platform/node/disk.js'
import { tempFolder } from '../../support/temp.js'

test('a read stops at its cap, and names a missing file or a folder', async () => {
  const folder = tempFolder()
  const path = join(folder, 'f')
  await expect(readFileCapped(path, 4)).rejects.toMatchObject({ code: 'NO_FILE' })
  await expect(readFileCapped(folder, 4)).rejects.toThrow('it is a folder')
  writeFileSync(path, 'four')
  expect(await readFileCapped(path, 4)).toHaveLength(4)
  await expect(readFileCapped(path, 3)).rejects.toMatchObject({ code: 'TOO_LARGE' })
})

test('a write keeps the mode and the link that it finds', async () => {
  const folder = tempFolder()
  const [target, link] = [join(folder, 'target'), join(folder, 'link')]
  writeFileSync(target, 'old', { mode: 0o600 })
  symlinkSync(target, link)
  await writeFileAtomic(link, 'new')
  expect(readFileSync(target, 'utf8')).toBe('new')
  expect(statSync(target).mode & 0o777).toBe(0o600)
  expect(lstatSync(link).isSymbolicLink()).toBe(true)
})

test('of racing exclusive writes one wins, and nothing else is left', async () => {
  const folder = tempFolder()
  const outcomes = await Promise.allSettled(
    ['0', '1', '2'].map((text) => writeFileAtomic(join(folder, 'f'), text, { exclusive: true })),
  )
  expect(outcomes.filter(({ reason }) => reason?.code === 'FILE_EXISTS')).toHaveLength(2)
  expect(readFileSync(join(folder, 'f'), 'utf8')).toBe(
    String(outcomes.findIndex(({ status }) => status === 'fulfilled')),
  )
  expect(readdirSync(folder)).toEqual(['f'])
})
