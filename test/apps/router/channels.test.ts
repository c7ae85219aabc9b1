import { ed25519 } from '@noble/curves/ed25519.js'
import { SMTPServer } from 'smtp-server'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { MIGRATIONS, prepare } from '../../../ts/apps/router/storage/migrations.js'
import { letterOf } from '../../../ts/apps/router/storage/questions.js'
import { generateKey } from '../../../ts/index.js'
import { newStorage, openStorage, POSTGRES } from '../../support/database.js'
import { startServer } from '../../support/http.js'
import { bodies, envelopeTo, post, skipAhead, type TestRouter, useMessaging } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'
import { startTwilio, type Twilio } from '../../support/twilio.js'

const world = useMessaging()
const mails = []
/** The SMTP reply codes that an address gets, one for each try. */
const smtpFaults = new Map()
let router: TestRouter
let twilio: Twilio
let senders: object
const smtp = new SMTPServer({
  // Without this it warns that its built-in certificate is public, which does not matter on loopback.
  logger: false,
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
  senders = { email, sms: twilio.options }
  router = await world.router(senders)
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
  const hook = { requests: [], headers: {}, status: () => 204 }
  const server = await startServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString()
    hook.requests.push({ headers: request.headers, body })
    response.writeHead(await hook.status(), { location: '/elsewhere', ...hook.headers }).end()
  })
  onTestFinished(server.stop)
  await chi.addChannel({ channel: 'webhook', target: `${server.url}/hook` })
  const confirmation = hook.requests.pop()
  const { code } = await chi.verifyWebhook(confirmation)
  if (confirm) await chi.confirmChannel({ channel: 'webhook', code })
  return Object.assign(hook, { code, url: server.url, key: JSON.parse(confirmation.body).public_key })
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
  expect([hook.key, router.webhookKey]).toEqual(Array(2).fill(`whpk_${Buffer.from(key, 'hex').toString('base64')}`))
  const others = `v1,${'A'.repeat(43)}= v1a,${'B'.repeat(86)}==`
  const signedWith = (list) => to.chi.verifyWebhook({ headers: { ...headers, 'webhook-signature': list }, body })
  expect(await signedWith(`${others} ${headers['webhook-signature']}`)).toMatchObject({ type: 'message' })
  await expect(signedWith(others)).rejects.toThrow('not signed')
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

const channelsOf = async (to, sent) => (await stateOf(to, sent)).channels

test('an email only says that a sealed message waits, and the inbox has it', async () => {
  const [from, to] = [await world.person(router), await world.person(router, only('email'))]
  const [address, chi] = [await enrolEmail(to), to.connect({ stateDir: tempFolder() })]
  await chi.publishKey()
  await from.chi.send({ to: to.did, payload: { subject: 'SECRET', body: 'SECRET' } })
  await expect.poll(() => mailsTo(address)[1]?.body).toContain('A sealed message waits.')
  expect(JSON.stringify(mailsTo(address))).not.toContain('SECRET')
  expect(await bodies({ chi })).toEqual(['SECRET'])
})

test('a webhook that answers 410 gets nothing more', async () => {
  const to = await world.person(router, only('webhook', 'email'))
  const [hook] = [await startHook(to), await enrolEmail(to)]
  hook.status = () => 410
  for (let index = 0; index < 2; index++) {
    const sent = await post(router, await envelopeTo(to))
    await expect.poll(() => channelsOf(to, sent)).toEqual(['email'])
  }
  expect([hook.requests.length, await to.chi.listChannels()]).toMatchObject([1, [{ channel: 'email' }]])
})

async function startWatched(options) {
  const own = await world.router({ ...senders, ...options })
  onTestFinished(own.stop)
  const other = await world.person(own, only('webhook'))
  await startHook(other)
  /** Sees a later message through, so that the worker has had its turn at earlier ones. */
  async function drain() {
    const sent = await post(own, await envelopeTo(other))
    await expect.poll(() => channelsOf(other, sent)).toEqual(['webhook'])
  }
  return { own, drain }
}

test('a busy webhook is left alone by every message, for as long as it asks', async () => {
  const { own, drain } = await startWatched({ retryMs: 30_000 })
  for (const [status, seconds, header] of [
    [503, 200, () => '200'],
    [429, 200, () => new Date(Date.now() + 200_000).toUTCString()],
    [429, 30, () => 'soon'],
    [502, 30],
    [504, 30],
  ]) {
    const to = await world.person(own, only('webhook'))
    const hook = Object.assign(await startHook(to), {
      status: () => status,
      headers: header && { 'retry-after': header() },
    })
    const first = await post(own, await envelopeTo(to))
    await expect.poll(() => own.errors.splice(0)).toHaveLength(1)
    hook.status = () => 204
    await drain()
    skipAhead(seconds - 20)
    const second = await post(own, await envelopeTo(to))
    await drain()
    expect(hook.requests).toHaveLength(1)
    skipAhead(21)
    await expect
      .poll(() => Promise.all([channelsOf(to, first), channelsOf(to, second)]))
      .toEqual([['webhook'], ['webhook']])
  }
})

test('a webhook that asks for a long pause gives way to the next channel', async () => {
  const to = await world.person(router, only('webhook', 'email'))
  const [hook] = [await startHook(to), await enrolEmail(to)]
  Object.assign(hook, { status: () => 429, headers: { 'retry-after': '9'.repeat(30) } })
  const sent = await post(router, await envelopeTo(to))
  await expect.poll(() => channelsOf(to, sent)).toEqual(['email'])
  expect(hook.requests).toHaveLength(1)
})

/** A person with a phone and, behind it, a mailbox. `send` waits until Twilio has taken the text. */
async function textable(at, channels = ['sms', 'email']) {
  const to = await world.person(at, only(...channels))
  const [phone, address] = [await twilio.enrol(to), await enrolEmail(to)]
  async function send(fields = {}) {
    const sent = await post(at, await envelopeTo(to, fields))
    await expect.poll(() => channelsOf(to, sent)).toContain('sms')
    return [sent, twilio.lastTo(phone)]
  }
  return { to, phone, address, send }
}

/** A router behind a proxy. Its first look at Twilio's API is an hour off, so only callbacks tell it anything. */
async function startPublic() {
  const front = { routers: [] }
  const proxy = await startServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray())
    const headers = Object.entries(request.headers).filter(([header]) => header === 'chi-authorization')
    const answer = await fetch(front.routers[0].url + request.url, {
      method: request.method,
      headers,
      body: body.length ? body : undefined,
    })
    response.writeHead(answer.status).end(await answer.text())
  })
  async function add() {
    const options = { ...senders, publicUrl: proxy.url, retryMs: 60_000, ...front.routers[0]?.storage }
    front.routers.unshift(await world.router(options))
    return front.routers[0]
  }
  onTestFinished(() => Promise.all([proxy, ...front.routers].map(({ stop }) => stop())))
  return { url: proxy.url, own: await add(), add }
}

test('an undelivered text falls to the next channel once, whatever order its reports come in', async () => {
  const front = await startPublic()
  const { own } = front
  const { to, phone, address, send } = await textable(front)
  const [arrived, first] = await send()
  expect(await twilio.report(own, first, 'undelivered', 'wrong')).toBe(403)
  for (const status of ['delivered', 'sent', 'undelivered']) expect(await twilio.report(own, first, status)).toBe(200)

  const [lost, second] = await send()
  await Promise.all(['undelivered', 'undelivered'].map((status) => twilio.report(own, second, status)))
  for (const status of ['sent', 'delivered']) await twilio.report(own, second, status)
  await expect.poll(() => stateOf(to, lost)).toMatchObject({ status: 'DELIVERED', channels: ['email'] })
  expect([await channelsOf(to, arrived), mailsTo(address).length]).toEqual([['sms'], 2])
  expect(own.errors.map(({ message }) => message)).toEqual(['Twilio could not deliver a text (error 30003).'])

  // The report comes before Twilio's answer, or the answer is lost.
  for (const [status, answer, channel] of [
    ['failed', undefined, 'email'],
    ['undelivered', 500, 'email'],
    ['delivered', 500, 'sms'],
  ]) {
    twilio.quirks.set(phone, { meanwhile: (text) => twilio.report(own, text, status).then(() => answer) })
    const sent = await post(own, await envelopeTo(to))
    await expect.poll(() => channelsOf(to, sent)).toEqual([channel])
  }
  expect(twilio.textsTo(phone)).toHaveLength(6)
})

test("a report counts at another router or after a restart, an earlier try's does not, and a lost one is asked for", async () => {
  const front = await startPublic()
  const { to, phone, send } = await textable(front)
  const [[reported, text], [unreported, unheard]] = [await send(), await send({ ttl: 86_400 })]
  if (!POSTGRES) await front.own.stop()
  const next = await front.add()
  await twilio.report(next, text, 'undelivered')
  await expect.poll(() => channelsOf(to, reported)).toEqual(['email'])
  await front.own.stop()

  twilio.quirks.set(phone, { meanwhile: () => 500 })
  const retried = await post(next, await envelopeTo(to, { ttl: 86_400 }))
  await expect.poll(() => next.errors.at(-1)?.code).toBe('SMS_FAILED')
  const earlier = twilio.lastTo(phone)
  twilio.quirks.clear()
  await expect
    .poll(() => {
      skipAhead(61)
      return channelsOf(to, retried)
    })
    .toEqual(['sms'])
  await twilio.report(next, earlier, 'undelivered')

  unheard.status = 'undelivered'
  skipAhead(3601)
  await expect.poll(() => channelsOf(to, unreported)).toEqual(['email'])
  expect(await channelsOf(to, retried)).toEqual(['sms'])
})

test('with no public URL it asks Twilio, and a question that reached nobody has failed', async () => {
  const [{ to, phone, send }, asker] = [await textable(router, ['sms']), await world.agent(router)]
  const [sent, text] = await send()
  expect(text.StatusCallback).toBeUndefined()
  text.status = 'undelivered'
  await expect.poll(() => stateOf(to, sent)).toMatchObject({ status: 'FAILED', channels: [] })

  await to.setRules(only('sms', 'inbox'))
  const { messageId } = await asker.chi.ask({ to: to.did, question: 'Unseen?' })
  await expect.poll(() => channelsOf(to, { message_id: messageId })).toEqual(['inbox', 'sms'])
  twilio.lastTo(phone).status = 'failed'
  await expect.poll(() => to.chi.status({ messageId })).toMatchObject({ status: 'DELIVERED', channels: ['inbox'] })
  expect((await twilio.text(router, phone, 'yes')).reply).toContain('with the code')
})

test('a version 1 database keeps its endpoints and jobs, and a callback URL that Twilio refuses stops no text', async () => {
  const [storage, publicUrl, phone] = [await newStorage(), 'https://my_router.example', twilio.newPhone()]
  const to = await world.person({ url: publicUrl }, only('sms'))
  const [database, envelope] = [await openStorage(storage), JSON.stringify(await envelopeTo(to))]
  const { id, from, to: recipient } = letterOf({ envelope })
  await prepare(database, `31337:${world.options.preferences.toLowerCase()}`, MIGRATIONS.slice(0, 1))
  await database.sql("insert into endpoints values ($1, 'sms', true, $2)", [recipient, phone])
  await database.sql(
    `insert into messages values ($1, $2, $3, 'message', 'UNKNOWN', '{"status":"QUEUED"}', null, '{}', $4, null, null, $5)`,
    [id, from, recipient, envelope, Date.now() + 3_600_000],
  )
  await database.sql(`insert into jobs values ($1, 'deliver', $2, '{"counted":true,"givenUp":[],"failures":0}', 1)`, [
    id,
    recipient,
  ])
  await database.close()

  const own = await world.router({ ...senders, ...storage, publicUrl })
  await expect.poll(() => twilio.textsTo(phone)).toHaveLength(1)
  twilio.lastTo(phone).status = 'undelivered'
  await expect.poll(async () => (await (await fetch(`${own.url}/v1/status/${id}`)).json()).status).toBe('FAILED')
  await own.stop()
})
