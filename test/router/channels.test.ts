import { ed25519 } from '@noble/curves/ed25519.js'
import { SMTPServer } from 'smtp-server'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { generateKey } from '../../ts/index.js'
import { startServer } from '../support/http.js'
import { bodies, envelopeTo, post, skipAhead, type TestRouter, useMessaging } from '../support/messaging.js'
import { startTwilio, type Twilio } from '../support/twilio.js'

const world = useMessaging()
const mails = []
/** The SMTP reply codes that an address gets, one for each try. */
const smtpFaults = new Map()
let router: TestRouter
let twilio: Twilio
const smtp = new SMTPServer({
  // It takes a login only after STARTTLS.
  disableReverseLookup: true,
  closeTimeout: 100,
  onAuth: ({ username, password }, _, done) =>
    done(username === 'a@b' && password === 'p:w' ? null : new Error('no'), { user: username }),
  onRcptTo({ address }, _, done) {
    const responseCode = smtpFaults.get(address)?.shift()
    done(responseCode && Object.assign(new Error(`not ${address}`), { responseCode }))
  },
  async onData(stream, { envelope }, done) {
    const [head, ...body] = Buffer.concat(await stream.toArray())
      .toString()
      .split('\r\n\r\n')
    mails.push({
      to: envelope.rcptTo.map(({ address }) => address).join(),
      head,
      body: body.join('\r\n\r\n').replaceAll('=\r\n', ''),
    })
    done()
  },
})
beforeAll(async () => {
  await new Promise((resolve) => smtp.listen(0, '127.0.0.1', resolve))
  twilio = await startTwilio()
  const email = { url: `smtp://a%40b:p%3Aw@127.0.0.1:${smtp.server.address().port}`, from: 'router@example.com' }
  router = await world.router({ email, sms: twilio.options })
})
afterAll(() => Promise.all([twilio.stop(), new Promise((resolve) => smtp.close(resolve))]))

const mailsTo = (address) => mails.filter(({ to }) => to === address)
const only = (...channels) => [{ policy: 'allow', channels }]
const stateOf = ({ chi }, { message_id }) => chi.status({ messageId: message_id })

async function enrolEmail({ chi }) {
  const address = `${crypto.randomUUID()}@example.com`
  await chi.addChannel({ channel: 'email', target: ` ${address.replace('example', 'Example')} ` })
  await chi.confirmChannel({ channel: 'email', code: mailsTo(address)[0].body.slice(0, 8) })
  return address
}

/** `hook.status` says how to answer a message. */
async function startHook({ chi }, confirm = true) {
  const hook = { requests: [], status: () => 204 }
  const server = await startServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString()
    hook.requests.push({ headers: request.headers, body })
    response.writeHead(await hook.status(), { location: '/elsewhere' }).end()
  })
  onTestFinished(server.stop)
  await chi.addChannel({ channel: 'webhook', target: `${server.url}/hook` })
  const { code } = await chi.verifyWebhook(hook.requests.pop())
  if (confirm) await chi.confirmChannel({ channel: 'webhook', code })
  return Object.assign(hook, { code, url: server.url })
}

test('a webhook gets nothing until its code is confirmed, and then signed messages', async () => {
  const [to, other] = [await world.agent(router, only('webhook')), await world.agent(router)]
  const hook = await startHook(to, false)
  expect(await post(router, await envelopeTo(to))).toMatchObject({ status: 'BLOCKED', reason: 'NO_CHANNEL' })
  await expect(other.chi.confirmChannel({ channel: 'webhook', code: hook.code })).rejects.toMatchObject({
    code: 'BAD_CODE',
  })
  await to.chi.confirmChannel({ channel: 'webhook', code: ` ${hook.code.slice(0, 4)} ${hook.code.slice(4)}` })

  const sent = await post(router, await envelopeTo(to))
  expect(sent.status).toBe('QUEUED')
  await expect.poll(() => stateOf(to, sent)).toMatchObject({ status: 'DELIVERED', channels: ['webhook'] })
  expect([hook.requests.length, await bodies(to)]).toEqual([1, []])

  const [{ headers, body }] = hook.requests
  const { key } = await (await fetch(`${router.url}/v1/health`)).json()
  const signed = Buffer.from(`${sent.message_id}.${headers['webhook-timestamp']}.${body}`)
  expect(
    ed25519.verify(Buffer.from(headers['webhook-signature'].slice(4), 'base64'), signed, Buffer.from(key, 'hex')),
  ).toBe(true)
  expect(await to.chi.verifyWebhook({ headers: new Headers(headers), body })).toMatchObject({
    message: { body: 'hello' },
  })
  await expect(to.chi.verifyWebhook({ headers, body: `${body} ` })).rejects.toThrow('not signed')
  await expect(other.chi.verifyWebhook({ headers, body })).rejects.toThrow('another recipient')

  expect(await to.chi.removeChannel({ channel: 'webhook' })).toEqual([])
  expect(await post(router, await envelopeTo(to))).toMatchObject({ reason: 'NO_CHANNEL' })
  skipAhead(400)
  await expect(to.chi.verifyWebhook({ headers, body })).rejects.toThrow('stale')
})

test('a code lasts five tries and 15 minutes, and a pending endpoint does not displace a confirmed one', async () => {
  const to = await world.agent(router)
  const [kept, guessed] = [await startHook(to), await startHook(to, false)]
  const confirm = (code) => to.chi.confirmChannel({ channel: 'webhook', code })
  for (const code of ['1', '2', '3', '4', '5', guessed.code])
    await expect(confirm(code)).rejects.toMatchObject({ code: 'BAD_CODE' })
  const late = await startHook(to, false)
  skipAhead(901)
  await expect(confirm(late.code)).rejects.toMatchObject({ code: 'BAD_CODE' })
  expect(await to.chi.listChannels()).toEqual([{ channel: 'webhook', target: `${kept.url}/hook`, confirmed: true }])
})

test('a third party gets five codes a day at most, and none from a key with no profile', async () => {
  const add = ({ chi }, target) => chi.addChannel({ channel: 'email', target })
  const nobody = await world.person(router, null)
  await expect(add({ chi: nobody.connect({ routerUrl: router.url }) }, 'victim@example.com')).rejects.toMatchObject({
    code: 'NO_PROFILE',
  })
  const [first, second] = [await world.person(router), await world.person(router)]
  for (let index = 0; index < 5; index++) await add(first, `victim+${index}@example.com`)
  await expect(add(second, 'Vic.tim@example.com')).rejects.toMatchObject({ code: 'TOO_MANY_CODES' })
  for (const target of ['a@example.com, b@example.com', 'a@example.com\r\nBcc: b@example.com'])
    await expect(add(second, target)).rejects.toMatchObject({ code: 'BAD_EMAIL' })
})

test('the address rules hold for webhooks, at registration and at each delivery', async () => {
  const open = await world.router()
  const to = await world.person(open, only('webhook'))
  const hook = await startHook(to)
  await open.stop()
  const strict = await world.router({ ...open.storage, allowPrivate: false })
  const chi = to.connect({ routerUrl: strict.url })
  const secure = hook.url.replace('http', 'https')
  for (const [target, code] of [
    [hook.url, 'INSECURE_URI'],
    [secure, 'PRIVATE_ADDRESS'],
    [secure.replace('127.0.0.1', 'localhost'), 'PRIVATE_ADDRESS'],
  ])
    await expect(chi.addChannel({ channel: 'webhook', target })).rejects.toMatchObject({ code })
  await expect(chi.addChannel({ channel: 'sms', target: '+15555550100' })).rejects.toMatchObject({ code: 'NO_CHANNEL' })
  const sent = await post(strict, await envelopeTo(to))
  await expect.poll(() => stateOf({ chi }, sent)).toMatchObject({ status: 'FAILED', envelope: null })
  expect(hook.requests).toEqual([])
  await strict.stop()
})

test('it retries, then takes the next allowed channel, and the inbox has the message at once', async () => {
  const to = await world.person(router)
  const [hook, phone, address] = [await startHook(to), await twilio.enrol(to), await enrolEmail(to)]
  hook.status = () => 503
  twilio.refusals.set(phone, [400, 21211])
  smtpFaults.set(address, [451])
  const sent = await post(router, await envelopeTo(to))
  expect([sent.status, await bodies(to)]).toEqual(['DELIVERED', ['hello']])
  await expect.poll(async () => (await stateOf(to, sent)).channels).toEqual(['inbox', 'email'])
  expect(hook.requests.map(({ headers }) => headers['webhook-id'])).toEqual(Array(4).fill(sent.message_id))
  expect(mailsTo(address)).toHaveLength(2)
  expect(router.errors.map(({ message }) => message).join()).not.toMatch(/example\.com|\+1555|p:w|token|hello/)

  hook.status = () => 204
  await to.setRules(only('sms', 'inbox'))
  twilio.refusals.clear()
  const texted = await post(router, await envelopeTo(to))
  await expect.poll(async () => (await stateOf(to, texted)).channels).toEqual(['inbox', 'sms'])
  expect(hook.requests).toHaveLength(4)
})

test('the last channel is tried until the TTL ends, under the rules of each try, and a redirect is not followed', async () => {
  const [to, key] = [await world.person(router, only('webhook')), generateKey()]
  const hook = await startHook(to)
  hook.status = () => 302
  const redirected = await post(router, await envelopeTo(to))
  await expect.poll(() => stateOf(to, redirected)).toMatchObject({ status: 'FAILED' })
  expect(hook.requests).toHaveLength(1)

  hook.status = () => 500
  const [failing, blocked] = [
    await post(router, await envelopeTo(to)),
    await post(router, await envelopeTo(to, { ttl: 86_400 }, key)),
  ]
  await expect.poll(() => hook.requests.length).toBeGreaterThan(11)
  await to.change({ block: [key.did] })
  skipAhead(3601)
  await expect
    .poll(() => Promise.all([stateOf(to, failing), stateOf(to, blocked)]))
    .toMatchObject([{ status: 'FAILED' }, { status: 'BLOCKED', reason: 'BLOCKLISTED' }])
})

test("one recipient's hanging webhook gets its share of the worker, and no more", async () => {
  const [slow, quick] = [await world.person(router), await world.person(router)]
  const [hanging, working] = [await startHook(slow), await startHook(quick)]
  const unanswered = new Set()
  let most = 0
  hanging.status = () =>
    new Promise((resolve) => {
      most = Math.max(most, unanswered.add(resolve).size)
    })
  for (let index = 0; index < 30; index++) await post(router, await envelopeTo(slow))
  await post(router, await envelopeTo(quick))
  await expect.poll(() => working.requests).toHaveLength(1)
  expect(most).toBeLessThan(30)
  hanging.status = () => 204
  for (const resolve of unanswered) resolve(204)
  await expect.poll(() => new Set(hanging.requests.map(({ body }) => body)).size).toBe(30)
})

test("in an email, the sender's text stays text", async () => {
  const to = await world.person(router, only('email'))
  const address = await enrolEmail(to)
  const payload = { subject: 'Hi\r\nBcc: thief@example.com', body: '<b>x</b>\r\n.\r\nRCPT TO:<thief@example.com>' }
  const sent = await post(router, await envelopeTo(to, { payload, intent: 'COLLECT', priority: 'HIGH' }))
  await expect.poll(() => stateOf(to, sent)).toMatchObject({ status: 'DELIVERED', channels: ['email'] })
  const { head, body } = mailsTo(address)[1]
  expect(head).not.toMatch(/^Bcc/im)
  expect(head).toMatch(/^Content-Type: text\/plain/im)
  expect(head).toMatch(/^Importance: High/im)
  expect(body).toContain('> <b>x</b>\r\n> .\r\n> RCPT TO:<thief@example.com>')
  expect(body).toContain(`humreg answer ${sent.message_id}`)
  expect((await to.chi.openThreads()).owed).toHaveLength(1)
})
