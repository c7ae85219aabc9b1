// Ways in which mail could be hidden, jammed or sent in the clear.
import { once } from 'node:events'
import { request as httpRequest } from 'node:http'
import { join } from 'node:path'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { openEntry } from '../../../ts/domains/messaging/message.js'
import { folderStore, openKeyring } from '../../../ts/domains/messaging/sealing/keyring.js'
import { completeId, parseIdStart } from '../../../ts/domains/messaging/short-id.js'
import { keySigner } from '../../../ts/domains/messaging/signer.js'
import { ChiClient, createSubnet, generateKey } from '../../../ts/index.js'
import { createCli } from '../../support/cli.js'
import { startServer } from '../../support/http.js'
import { ANYONE, bodies, envelopeTo, post, skipAhead, type TestRouter, useMessaging } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'

const world = useMessaging()
const payload = { body: 'hi' }
let router: TestRouter
/** It is behind `proxy`, which passes its path on. */
let next: TestRouter
let proxy: Awaited<ReturnType<typeof startServer>>
let nextUrl: string

beforeAll(async () => {
  proxy = await startServer((request, response) => {
    const { method, headers } = request
    const passed = httpRequest(next.url + request.url, { method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    )
    request.pipe(passed)
  })
  nextUrl = `${proxy.url}/chi`
  router = await world.router()
  next = await world.router({ publicUrl: nextUrl })
  return proxy.stop
})

async function withKey(party) {
  const stateDir = tempFolder()
  const chi = party.connect({ stateDir })
  return { ...party, stateDir, chi, ...(await chi.publishKey()) }
}

test('a router serves with and without the path of its URL, and outlasts the idle connections of a proxy', async () => {
  const [answer] = await once(httpRequest(`${next.url}/v1/key`).end(), 'response')
  expect([answer.resume().statusCode, answer.headers['keep-alive']]).toEqual([200, 'timeout=65'])
  expect((await new ChiClient({ routerUrl: nextUrl, key: generateKey() }).inbox()).messages).toEqual([])
})

test('mail that does not open hides nothing, and is dismissed by id or by sender', async () => {
  const [to, jammer, other] = [await world.person(router), generateKey(), generateKey()]
  const sealed = { version: 1, recipient: { key: 'ab'.repeat(32), data: 'A'.repeat(80) } }
  const jam = async (key) => (await post(router, await envelopeTo(to, { sealed }, key))).message_id
  const stray = await jam(other)
  await Promise.all(Array.from({ length: 101 }, () => jam(jammer)))

  const { run } = createCli({ ...world.env, PRIVATE_KEY: to.privateKey })
  const waiting = run(['inbox', '--wait', '2m', '--json'])
  await post(router, await envelopeTo(to, {}, other))
  expect(await waiting).toMatchObject({
    code: 3,
    json: [{ body: 'hello' }],
    stderr: expect.stringMatching(/92 more.*--dismiss/s),
  })
  expect((await to.chi.inbox()).unverified[0]).toMatchObject({ messageId: stray, from: other.did })

  await expect(to.chi.dismiss({ messageIds: ['0'.repeat(12)], from: [jammer.did] })).rejects.toMatchObject({
    code: 'NO_MESSAGE',
  })
  const cleared = await run(['inbox', '--dismiss', stray.slice(0, 8), '--dismiss-from', jammer.did, '--json'])
  expect(cleared.json.dismissed).toBe(102)
  expect(await to.chi.inbox()).toMatchObject({ messages: [{ body: 'hello' }], unverified: [] })
})

test('the start of an id must be long enough, and fit one id alone', () => {
  expect(completeId(parseIdStart(' ABCDEF1… '), ['abcdef12', 'abcdef23'])).toBe('abcdef12')
  expect(() => completeId('abcdef', ['abcdef12', 'abcdef23'])).toThrow('Give more digits')
  expect(() => parseIdStart('abc')).toThrow('too short')
})

test('every way of replying to a sealed question is sealed, also after a change of routers', async () => {
  const [asker, to] = [await world.agent(router), await withKey(await world.agent(router))]
  const ask = async () => (await asker.chi.status(await asker.chi.ask({ to: to.did, question: 'Code?' }))).envelope
  const reply = (chi, replyTo) => chi.send({ to: asker.did, replyTo, payload })

  // This client has not read the question, so only the router knows it.
  await reply(to.connect({ stateDir: to.stateDir }), (await ask()).id)
  const { messageId } = await asker.chi.ask({ to: to.did, question: 'Code?' })
  await to.chi.answer({ messageId: messageId.slice(0, 6), answer: 'hi' })

  const { id } = await ask()
  await to.chi.inbox()
  await to.setRules(ANYONE, { router: nextUrl })
  await reply(to.connect({ stateDir: to.stateDir }), id)
  await expect(reply(to.chi, id)).rejects.toMatchObject({ code: 'NO_ENCRYPTION_KEY' })
  expect((await asker.chi.inbox()).messages).toMatchObject(
    Array(3).fill({ kind: 'answer', encrypted: true, body: 'hi' }),
  )

  await to.chi.inbox()
  expect(await asker.chi.send({ to: to.did, payload })).toMatchObject({ router: nextUrl, encrypted: true })
})

test('a reply by the start of an id is sealed, and a second or late reply is sealed or refused', async () => {
  const asker = await world.agent(router)
  const to = await withKey(await world.agent(router))
  const ask = async () => (await asker.chi.ask({ to: to.did, question: 'Code?', ttl: 60 })).messageId.slice(0, 12)
  const reply = (replyTo) => to.chi.send({ to: asker.did, replyTo, payload })

  const answered = await ask()
  expect(await reply(answered)).toMatchObject({ status: 'DELIVERED', encrypted: true })
  const expired = await ask()
  await to.chi.inbox()
  skipAhead(61)
  for (const id of [answered, expired]) await expect(reply(id)).rejects.toThrow('answered or expired')
  await withKey(asker)
  for (const id of [answered, expired]) expect(await reply(id)).toMatchObject({ status: 'DELIVERED', encrypted: true })
})

test("a reply needs its sender's own router only where it may name a question", async () => {
  const from = await world.agent({ url: 'http://127.0.0.1:9' })
  const to = await world.agent(router)
  const reply = (replyTo) => from.chi.send({ to: to.did, replyTo, payload })
  expect(await reply('ticket-17')).toMatchObject({ status: 'DELIVERED' })
  await expect(reply('abcdef12')).rejects.toThrow(/your own router.*sealed question/)
})

test('a reader gives its key back to a router that lost it, after a minute or a failed read', async () => {
  let home = await world.router()
  const port = Number(new URL(home.url).port)
  const to = await withKey(await world.agent(home))
  const shownKey = async () => (await (await fetch(`${home.url}/v1/encryption-key?did=${to.did}`)).json()).record?.key
  await to.chi.inbox()

  await home.stop()
  await expect(to.chi.inbox()).rejects.toMatchObject({ name: 'UnavailableError' })
  home = await world.router({ port })
  await to.chi.inbox()
  expect(await shownKey()).toBe(to.encryptionKey)

  await home.stop()
  home = await world.router({ port })
  skipAhead(61)
  await to.chi.inbox()
  expect(await shownKey()).toBe(to.encryptionKey)
})

test('a reply in the clear is no answer to a sealed question, whatever the router says', async () => {
  const [asker, to] = [await world.agent(router), await withKey(await world.agent(router))]
  const asked = await asker.chi.ask({ to: to.did, question: 'Code?' })
  const readOnly = {
    ...folderStore(join(to.stateDir, 'encryption')),
    setItem: () => Promise.reject(new Error('EROFS')),
  }
  expect(await bodies({ chi: to.connect({ keyStore: readOnly }) })).toEqual(['Code?'])
  const envelope = await envelopeTo(asker, { reply_to: asked.messageId }, to.key)
  const refused = await post(router, envelope)
  expect(refused).toMatchObject({ status: 'BLOCKED', reason: 'BAD_ANSWER' })

  const reader = { client: asker.wallet, signer: keySigner(asker.key), keyring: openKeyring({}) }
  const question = (await asker.chi.status(asked)).envelope
  const entry = { message_id: refused.message_id, kind: 'answer', sender_type: 'UNKNOWN', envelope, question } as const
  expect(await openEntry(reader, entry, undefined)).toMatchObject({ kind: 'message', body: 'hello', question: null })
})

test("clients use their deployment's gateways and router", async () => {
  const to = await world.agent(undefined)
  const { gateways, pin: _, allowPrivate, ...contracts } = world.options
  const deployment = { version: 1, name: 't', chainId: 31337, firstBlock: 0, contracts, gateways, router: router.url }
  const options = { client: to.wallet, deployment, allowPrivate } as const
  const sent = await new ChiClient({ ...options, key: generateKey() }).send({ to: to.did, payload })
  expect(sent).toMatchObject({ status: 'DELIVERED', router: router.url })
  expect(await (await createSubnet(options)).verify({ id: to.did })).toMatchObject({ verified: true })
})

test("a proxy's answer in place of the router's names the fix", async () => {
  const broken = await startServer((_, response) => response.writeHead(413).end('<html>'))
  onTestFinished(broken.stop)
  await expect(new ChiClient({ routerUrl: broken.url, key: generateKey() }).inbox()).rejects.toThrow(
    'client_max_body_size',
  )
})
