import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { backUpRouter, restoreRouter } from '../../../ts/apps/router/index.js'
import { callRouter } from '../../../ts/domains/messaging/call.js'
import { draftEnvelope, signEnvelope } from '../../../ts/domains/messaging/envelope.js'
import { signKeyRecord } from '../../../ts/domains/messaging/sealing/record.js'
import { seal } from '../../../ts/domains/messaging/sealing/seal.js'
import { keySigner } from '../../../ts/domains/messaging/signer.js'
import { generateKey } from '../../../ts/index.js'
import { createCli } from '../../support/cli.js'
import { newStorage } from '../../support/database.js'
import { startServer } from '../../support/http.js'
import { bodies, envelopeTo, post, skipAhead, type TestRouter, useMessaging } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'
import { startTwilio, type Twilio } from '../../support/twilio.js'

const world = useMessaging()
let router: TestRouter
let twilio: Twilio
beforeAll(async () => {
  twilio = await startTwilio()
  router = await world.router({ sms: twilio.options })
  return twilio.stop
})
const payload = { body: 'hi' }

async function withKey(party) {
  const stateDir = tempFolder()
  const chi = party.connect({ stateDir })
  return { ...party, stateDir, chi, ...(await chi.publishKey()) }
}
const recordOf = async ({ did }) => (await (await fetch(`${router.url}/v1/encryption-key?did=${did}`)).json()).record

test("a router's database holds no plaintext, and its backup keeps the keys and the mail", async () => {
  const own = await world.router()
  const [asker, to] = [await world.agent(own), await withKey(await world.person(own))]
  const secret = { subject: 'SECRET subject', body: 'SECRET body', more: ['SECRET field'] }
  expect(await asker.chi.send({ to: to.did, payload: secret })).toMatchObject({ status: 'DELIVERED', encrypted: true })
  const asked = { to: to.did, question: 'SECRET?', options: ['SECRET a', 'SECRET b'], multi: true }
  const { messageId } = await asker.chi.ask(asked)
  await asker.chi.ask({ ...asked, question: 'SECRET, and left open?', ttl: 90_000 })
  expect((await asker.chi.openThreads()).awaited[0]).toMatchObject({ body: 'SECRET?', options: asked.options })
  expect(await to.chi.answer({ messageId, answer: '1, 2' })).toMatchObject({ status: 'DELIVERED', encrypted: true })
  await expect(to.chi.answer({ messageId, answer: '1' })).rejects.toMatchObject({ code: 'NO_QUESTION' })
  expect(await to.chi.send({ to: asker.did, payload: { body: 'in the clear' } })).toMatchObject({ encrypted: false })

  await own.stop()
  const [file, storage] = [join(tempFolder(), 'backup'), await newStorage()]
  await backUpRouter({ ...own.storage, file })
  const rows = readFileSync(file, 'utf8')
  const decoded = rows.match(/[\w+/]{40,}/g).map((run) => Buffer.from(run, 'base64').toString('latin1'))
  expect(rows).toContain('in the clear')
  expect(rows + decoded.join()).not.toContain('SECRET')

  await restoreRouter({ ...storage, file })
  const routerUrl = (await world.router(storage)).url
  expect((await to.connect({ routerUrl, stateDir: to.stateDir }).inbox()).messages).toMatchObject([
    { encrypted: true, body: secret.body, envelope: { payload: secret }, signedEnvelope: { sealed: { version: 1 } } },
    { kind: 'question', question: { options: asked.options, multi: true } },
    { kind: 'question' },
  ])
  const again = asker.connect({ routerUrl })
  expect((await again.inbox()).messages).toMatchObject([
    { kind: 'answer', encrypted: true, choices: asked.options, question: { body: 'SECRET?' } },
    { encrypted: false },
  ])
  expect(await again.send({ to: to.did, payload })).toMatchObject({ encrypted: true })
})

test('old mail opens after a rotation and a withdrawal, and waits where the secret is missing', async () => {
  const [from, to] = [await world.agent(router), await withKey(await world.agent(router))]
  const send = (body, encrypt = false) => from.chi.send({ to: to.did, payload: { body }, encrypt })
  const long = 'x'.repeat(64_000)
  await send(long)
  await expect(send(long + long)).rejects.toMatchObject({ code: 'TOO_LARGE' })
  expect((await to.chi.publishKey()).encryptionKey).toBe(to.encryptionKey)
  const { encryptionKey } = await to.chi.publishKey({ rotate: true })
  expect(encryptionKey).not.toBe(to.encryptionKey)
  expect((await from.chi.status(await send('second', true))).envelope.sealed.recipient.key).toBe(encryptionKey)

  const elsewhere = to.connect({ stateDir: tempFolder() })
  await expect(elsewhere.publishKey()).rejects.toMatchObject({ code: 'NO_SECRET' })
  await expect(to.connect().publishKey()).rejects.toMatchObject({ code: 'NO_KEY_STORE' })
  expect((await elsewhere.inbox()).unverified).toMatchObject([{ verdict: 'unknown' }, { verdict: 'unknown' }])

  await to.chi.withdrawKey()
  await expect(send('never', true)).rejects.toMatchObject({ code: 'NO_ENCRYPTION_KEY' })
  expect(await send('third')).toMatchObject({ encrypted: false })
  expect(await bodies(to)).toEqual([long, 'second', 'third'])
  const folder = join(to.stateDir, 'encryption')
  if (process.platform !== 'win32')
    expect(readdirSync(folder).map((name) => statSync(join(folder, name)).mode & 0o77)).toEqual([0, 0, 0])
})

test("a router can't hide, roll back or swap a key that a sender has seen", async () => {
  const [from, to] = [await world.agent(router), await withKey(await world.agent(router))]
  const old = await recordOf(to)
  await to.chi.publishKey({ rotate: true })
  const current = await recordOf(to)
  let shown = [200, { record: current }]
  const sent = []
  const liar = await startServer(async (request, response) => {
    if (request.method === 'GET') return response.writeHead(shown[0]).end(JSON.stringify(shown[1]))
    sent.push(JSON.parse(Buffer.concat(await request.toArray()).toString()))
    response.end(JSON.stringify(await post(router, sent.at(-1))))
  })
  onTestFinished(liar.stop)
  const stateDir = tempFolder()
  const send = (dir = stateDir) => from.connect({ stateDir: dir, routerUrl: liar.url }).send({ to: to.did, payload })
  expect(await send()).not.toHaveProperty('keyRemembered')

  const noRoute = [404, { error: { code: 'NO_ROUTE', message: 'No such path.' } }]
  for (shown of [[200, { record: null }], [200, { record: old }], noRoute])
    expect(await send()).toMatchObject({ encrypted: true, keyRemembered: true })
  for (const key of [null, old.key]) {
    shown = [200, { record: { ...current, key, serial: current.serial + 1 } }]
    await expect(send()).rejects.toMatchObject({ code: 'BAD_ENCRYPTION_KEY' })
  }
  shown = [403, { error: { code: 'NO', message: 'No.' } }]
  await expect(send(tempFolder())).rejects.toMatchObject({ code: 'NO' })
  for (const name of readdirSync(join(stateDir, 'encryption'))) writeFileSync(join(stateDir, 'encryption', name), '{')
  shown = noRoute
  await expect(send()).rejects.toMatchObject({ code: 'BAD_KEY_STORE' })
  expect(sent.map(({ sealed }) => sealed.recipient.key)).toEqual(Array(4).fill(current.key))
  // A router from before encryption keys still carries mail.
  expect(await send(tempFolder())).toMatchObject({ status: 'DELIVERED', encrypted: false })

  const signer = keySigner(to.key)
  const publish = (body) => callRouter({ url: new URL(router.url), trusted: true }, 'publishKey', { body, signer })
  await expect(publish(old)).rejects.toMatchObject({ code: 'STALE_KEY' })
  await expect(publish(await signKeyRecord(keySigner(from.key), old.key, 2 ** 50))).rejects.toMatchObject({
    code: 'BAD_SIGNATURE',
  })
  await publish(await signKeyRecord(signer, '0'.repeat(64), 2 ** 50))
  await expect(from.chi.send({ to: to.did, payload })).rejects.toMatchObject({ code: 'BAD_ENCRYPTION_KEY' })
})

test('a ciphertext opens under no other sender, and a sealed answer must pick what was offered', async () => {
  const [from, to] = [await withKey(await world.agent(router)), await withKey(await world.agent(router))]
  const { envelope } = await from.chi.status(await from.chi.send({ to: to.did, payload }))
  const thief = generateKey()
  const copy = await signEnvelope(keySigner(thief), { ...envelope, sender_did: thief.did })
  await post(router, copy.envelope)
  expect(await to.chi.inbox()).toMatchObject({
    messages: [{ from: from.did }],
    unverified: [{ messageId: copy.id, verdict: 'failed' }],
  })

  const { messageId } = await from.chi.ask({ to: to.did, question: 'Pay?', options: ['no'] })
  const signer = keySigner(to.key)
  const clear = await envelopeTo(from, { intent: 'RESULT', reply_to: messageId, answer: { choices: ['yes'] } }, to.key)
  const fields = await seal({ signer }, draftEnvelope(signer, clear).envelope, from.encryptionKey)
  await post(router, (await signEnvelope(signer, fields)).envelope)
  expect((await from.chi.inbox()).unverified).toMatchObject([{ reason: expect.stringContaining('choices') }])
})

test('rates hold, and an expiry gives the sealed question back', async () => {
  const [from, to] = [
    await world.person(router),
    await withKey(await world.agent(router, [{ policy: 'allow', rate: '1/day' }])),
  ]
  await from.chi.ask({ to: to.did, question: 'Soon?', ttl: 60 })
  expect(await from.chi.send({ to: to.did, payload })).toMatchObject({ reason: 'RATE_LIMITED', encrypted: true })
  skipAhead(61)
  await expect
    .poll(async () => (await from.chi.inbox()).messages)
    .toMatchObject([{ kind: 'expiry', encrypted: true, question: { body: 'Soon?' } }])
})

test('a text only says that a sealed question waits, and a webhook opens one', async () => {
  const [from, to] = [
    await world.agent(router),
    await withKey(await world.person(router, [{ policy: 'allow', channels: ['webhook', 'sms'] }])),
  ]
  const phone = await twilio.enrol(to)
  await from.chi.ask({ to: to.did, question: 'SECRET?', options: ['SECRET a', 'SECRET b'] })
  await expect.poll(() => twilio.textsTo(phone)[1]).toMatch(/A sealed question waits.*humreg inbox --person/)
  await twilio.text(router, phone, '1')
  expect((await to.chi.openThreads()).owed).toHaveLength(1)
  expect(await bodies(to)).toEqual(['SECRET?'])

  const requests = []
  const hook = await startServer(async (request, response) => {
    requests.push({ headers: request.headers, body: Buffer.concat(await request.toArray()).toString() })
    response.end()
  })
  onTestFinished(hook.stop)
  await to.chi.addChannel({ channel: 'webhook', target: hook.url })
  await to.chi.confirmChannel({ channel: 'webhook', code: JSON.parse(requests[0].body).code })
  await from.chi.send({ to: to.did, payload: { body: 'SECRET' } })
  await expect.poll(() => requests).toHaveLength(2)
  expect(requests[1].body).not.toContain('SECRET')
  expect(await to.chi.verifyWebhook(requests[1])).toMatchObject({ message: { body: 'SECRET', encrypted: true } })
})

test('init publishes a key for an agent, and --encrypt refuses a person until they have one', async () => {
  const person = await world.person(router)
  const { run } = createCli({ ...world.env, HUMD_ROUTER: router.url, PRIVATE_KEY: person.privateKey })
  const init = await run(['init', '--yes', '--json'])
  expect(init.code, init.stdout + init.stderr).toBe(0)
  expect(await recordOf(init.json)).toMatchObject({ key: expect.any(String) })

  const send = () => run(['send', '--to', person.did, '--encrypt', '--body', 'hi', '--json'])
  expect(await send()).toMatchObject({ code: 1, json: { error: { code: 'NO_ENCRYPTION_KEY' } } })
  await run(['key', 'publish', '--person'])
  await send()
  expect((await run(['inbox', '--person', '--json'])).json).toMatchObject([{ body: 'hi', encrypted: true }])
})
