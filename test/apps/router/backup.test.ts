import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { backUpRouter, restoreRouter } from '../../../ts/apps/router/index.js'
import { newStorage } from '../../support/database.js'
import { skipAhead, useMessaging } from '../../support/messaging.js'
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

test("a reader's cursor hides nothing that comes after a restore", async () => {
  const first = await world.router()
  const [from, to] = [await world.person(undefined, null), await world.person(undefined)]
  const send = ({ url }, body) => from.connect({ routerUrl: url }).send({ to: to.did, payload: { body } })
  const read = ({ url }, cursor?) => to.connect({ routerUrl: url }).inbox({ cursor })
  await send(first, 'backed up')
  await first.stop()
  const [file, storage] = [join(tempFolder(), 'backup'), await newStorage()]
  await backUpRouter({ ...first.storage, file })
  const second = await world.router(first.storage)
  await send(second, 'lost')
  const { cursor } = await read(second)

  await restoreRouter({ ...storage, file })
  skipAhead(1)
  const restored = await world.router(storage)
  for (const body of ['one', 'two']) await send(restored, body)
  const bodiesAfter = async (place) => (await read(restored, place)).messages.map(({ body }) => body)
  expect(await bodiesAfter(cursor)).toEqual(['one', 'two'])
  // As from a machine whose clock was ahead.
  expect(await bodiesAfter(cursor.replace(/\d+$/, '9'.repeat(15)))).toEqual(['backed up', 'one', 'two'])
})
