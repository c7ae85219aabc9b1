import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { backUpRouter, restoreRouter } from '../../../ts/apps/router/index.js'
import { generateKey, setName } from '../../../ts/index.js'
import { newStorage, POSTGRES } from '../../support/database.js'
import { envelopeTo, post, useMessaging } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'

const world = useMessaging()
const send = async (router, to, key) => {
  const { status, reason } = await post(router, await envelopeTo(to, { payload: { body: 'x'.repeat(1500) } }, key))
  return reason ?? status
}

test('a full inbox refuses, moves whole through a backup, and frees up', async () => {
  // With PostgreSQL at hand, this is the move to it.
  const router = await world.router({ quota: 10_000, ...(POSTGRES && { dir: tempFolder() }) })
  const [friend, pest] = [generateKey(), generateKey()]
  const person = await world.person(router, [{ sender: friend.did, policy: 'allow' }, { policy: 'allow' }])
  const results = []
  for (const key of [pest, pest, undefined, undefined, undefined, friend]) results.push(await send(router, person, key))
  expect(results).toEqual(['DELIVERED', 'INBOX_FULL', 'DELIVERED', 'DELIVERED', 'INBOX_FULL', 'DELIVERED'])
  await router.stop()

  const [file, storage] = [join(tempFolder(), 'backup'), await newStorage()]
  const saved = await backUpRouter({ ...router.storage, file })
  expect(statSync(file).mode & 0o077).toBe(0)
  writeFileSync(`${file}.bad`, readFileSync(file, 'utf8').replace('xxx', 'xyx'))
  await expect(restoreRouter({ ...storage, file: `${file}.bad` })).rejects.toThrow(/checksum/)
  expect(await restoreRouter({ ...storage, file })).toEqual(saved)
  await expect(restoreRouter({ ...storage, file })).rejects.toThrow(/has tables already/)

  const moved = await world.router({ ...storage, quota: 10_000 })
  const chi = person.connect({ routerUrl: moved.url })
  expect(await (await fetch(`${moved.url}/v1/key`)).json()).toMatchObject({ webhook_key: router.webhookKey })
  expect(await send(moved, person, pest)).toBe('INBOX_FULL')
  const { messages, cursor } = await chi.inbox()
  expect(await chi.acknowledge({ messageIds: messages.map(({ messageId }) => messageId) })).toBe(4)
  expect(await send(moved, person, pest)).toBe('DELIVERED')
  expect((await chi.inbox({ cursor })).messages).toHaveLength(1)
})

test('threads go past a page, and the inbox names only a proven sender', async () => {
  const router = await world.router()
  const [person, agent] = [await world.person(router), await world.agent(router)]
  const { key: unproven } = await world.subnet.join({ ...world.options, sign: false })
  for (const [name, { pubkey: humdId }] of [
    ['pricer', agent.key],
    ['squatter', unproven],
  ])
    await setName(agent.wallet, { ...world.options, humdId, name })
  for (const key of [agent.key, unproven]) await send(router, person, key)
  expect((await person.chi.inbox()).messages.map(({ fromName }) => fromName)).toEqual(['pricer', undefined])

  await Promise.all(
    Array.from({ length: 105 }, async () => post(router, await envelopeTo(person, { intent: 'COLLECT' }))),
  )
  const { owed, more } = await person.chi.openThreads()
  expect([owed.length, new Set(owed.map(({ messageId }) => messageId)).size, more]).toEqual([105, 105, false])
})

test('logs and metrics count a send, and hold nothing of it', async () => {
  const router = await world.routerProcess(await newStorage(), ['--log-json', '--metrics-port', '0'])
  const person = await world.person(router)
  await send(router, person)
  const metrics = await (await fetch(router.metricsUrl)).text()
  expect(metrics).toContain('humreg_router_requests_total{route="send",status="200"} 1\n')
  expect(metrics).toMatch(/^humreg_router_held_bytes \d{4}$/m)
  expect((await fetch(`${router.url}/metrics`)).status).toBe(404)
  await router.stop()
  const stderr = router.stderr()
  expect(
    stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toContainEqual(expect.objectContaining({ route: 'send', status: 200 }))
  expect(stderr + metrics).not.toMatch(/xxx|did:/)
})
