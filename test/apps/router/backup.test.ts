import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { backUpRouter, restoreRouter } from '../../../ts/apps/router/index.js'
import { newStorage } from '../../support/database.js'
import { useMessaging } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'

const world = useMessaging()

test('a backup that an editor saved restores, and a refusal names the line or the encoding', async () => {
  const router = await world.router()
  await router.stop()
  const [file, storage] = [join(tempFolder(), 'backup'), await newStorage()]
  const saved = await backUpRouter({ ...router.storage, file })
  const text = readFileSync(file, 'utf8')
  function restore(content: string | Buffer): ReturnType<typeof restoreRouter> {
    writeFileSync(file, content)
    return restoreRouter({ ...storage, file })
  }

  await expect.soft(restore(text.replace('\n', '\n\n#\n'))).rejects.toThrow('is damaged at line 3')
  await expect.soft(restore(Buffer.from(`\uFEFF${text}`, 'utf16le'))).rejects.toThrow('is not UTF-8')
  expect(await restore(`\uFEFF${text.replaceAll('\n', '\r\n')} \r\n`)).toEqual(saved)
})
