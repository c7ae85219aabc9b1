import { createHash } from 'node:crypto'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { newStorage } from '../support/database.js'
import { envelopeTo, post, type TestRouter, useMessaging } from '../support/messaging.js'
import { tempFolder } from '../support/temp.js'
import { startTwilio, type Twilio } from '../support/twilio.js'

const world = useMessaging()
const OWNER = '+15555550199'
const socket = join(tempFolder(), 'thrum.sock')
const frames = []
let finishLate: () => void
let twilio: Twilio
let router: TestRouter
let home: TestRouter

/** A humd as its wire's description has it. What it does depends on the prompt. */
const humd = createServer((connection) => {
  const write = (frame) => {
    // Cut inside a character, as a socket may do.
    const bytes = Buffer.from(`${JSON.stringify({ rid: 'r', ...frame })}\n`)
    for (const part of [bytes.subarray(0, -6), bytes.subarray(-6)]) connection.write(part)
  }
  connection.on('error', () => undefined)
  createInterface({ input: connection })
    .on('error', () => undefined)
    .on('line', async (line) => {
      const { chi, sid, text } = frames[frames.push(JSON.parse(line)) - 1]
      if (chi !== 'prompt') return connection.write('not json\n')
      if (text === 'fail') return write({ chi: 'error', sid, message: 'no model' })
      if (text === 'slow')
        await new Promise((resolve) => {
          finishLate = resolve
        })
      write({ chi: 'chunk', sid: 'other', part: { type: 'text', text: "another's" } })
      write({ chi: 'chunk', sid, part: { type: 'reasoning', text: 'hmm' } })
      for (const part of ['You said ', text]) write({ chi: 'chunk', sid, part: { type: 'text', text: part } })
      write({ chi: 'finish', sid })
    })
})
const prompts = () => frames.filter(({ chi }) => chi === 'prompt').map(({ text }) => text)

beforeAll(async () => {
  await new Promise((resolve) => humd.listen(socket, resolve))
  twilio = await startTwilio()
  router = await world.router({
    sms: twilio.options,
    hum: { socket, numbers: ['+1 (555) 555-0199'], modelId: 'm', inlineMs: 60_000 },
  })
  home = await world.router()
})
afterAll(() => Promise.all([twilio.stop(), humd.close()]))

/** Asks, and gives the code of the text. */
async function askByText(asker, person, phone, options) {
  const { messageId } = await asker.chi.ask({ to: person.did, ...options })
  await expect.poll(async () => (await person.chi.status({ messageId })).channels).toContain('sms')
  return { messageId, code: /Reply with (\w+)/.exec(twilio.textsTo(phone).at(-1))[1] }
}
const YES_NO = { question: 'Pay?', options: ['approve', 'reject'] }
const answersOf = async ({ chi }) => (await chi.inbox()).messages.map(({ question, body }) => [question.body, body])

test('a texted number reaches the asker on another router, vouched for and not signed', async () => {
  const [asker, person] = [await world.agent(home, [{ policy: 'block' }]), await world.person(router)]
  const phone = await twilio.enrol(person)
  const { messageId } = await askByText(asker, person, phone, { ...YES_NO, question: '😀'.repeat(2000) })
  expect(twilio.textsTo(phone).at(-1)).toMatch(
    /^From did:chi:agent:.*\n(😀)+\.\.\. \[cut short\]\n1\) approve\n2\) reject\nReply with/u,
  )

  expect(await twilio.text(router, phone, '1', { token: 'wrong' })).toMatchObject({ http: 403 })
  expect(await twilio.text(router, phone, '1', { signedFor: 'https://other.example' })).toMatchObject({ http: 403 })
  expect((await twilio.text(router, twilio.newPhone(), '1')).reply).toBeUndefined()
  expect((await twilio.text(router, phone, '7')).reply).toContain('1) approve')
  expect((await twilio.text(router, phone, ' 2. ')).reply).toContain('reject')

  expect((await asker.chi.inbox({ wait: 3600 })).messages).toMatchObject([
    { kind: 'answer', from: person.did, vouchedBy: router.url, choices: ['reject'], question: { messageId } },
  ])
  expect((await twilio.text(router, phone, '1')).reply).toContain('no longer open')
  expect((await person.chi.openThreads()).owed).toEqual([])
})

test('a reply that could be for two questions answers neither, and a repeated webhook nothing', async () => {
  const [asker, person] = [await world.agent(router), await world.person(router)]
  const phone = await twilio.enrol(person)
  const first = await askByText(asker, person, phone, YES_NO)
  const second = await askByText(asker, person, phone, { question: 'Why?' })
  expect((await twilio.text(router, phone, '1')).reply).toContain('with the code')
  expect((await twilio.text(router, phone, `${second.code.toLowerCase()}: <because> & so`)).reply).toContain(
    '&lt;because&gt; &amp; so',
  )
  // One is open now, but it is not the last that the person saw.
  expect((await twilio.text(router, phone, '1')).reply).toContain('with the code')
  await twilio.text(router, phone, `${first.code} Approve`)

  await askByText(asker, person, phone, { question: 'Sure?', options: ['yes', 'no'] })
  await twilio.text(router, phone, 'Yes', { MessageSid: 'SM1' })
  await askByText(asker, person, phone, { question: 'And all your money?', options: ['yes', 'no'] })
  expect(await twilio.text(router, phone, 'Yes', { MessageSid: 'SM1' })).toMatchObject({ http: 200, reply: undefined })
  // The same signature fits a form whose fields are cut elsewhere.
  const alter = ({ NumMedia, ...form }) => ({ ...form, MessageSid: `SM1NumMedia${NumMedia}` })
  expect(await twilio.text(router, phone, 'Yes', { MessageSid: 'SM1', alter })).toMatchObject({
    http: 200,
    reply: undefined,
  })
  await expect
    .poll(async () => (await answersOf(asker)).sort())
    .toEqual([
      ['Pay?', 'approve'],
      ['Sure?', 'yes'],
      ['Why?', '<because> & so'],
    ])

  await person.chi.removeChannel({ channel: 'sms' })
  expect((await twilio.text(router, phone, '1')).reply).toContain('no longer open')
  expect((await person.chi.openThreads()).owed).toHaveLength(1)
})

test('after any other text, a reply needs the code, and an answer keeps its sign', async () => {
  const [asker, person] = [await world.agent(router), await world.person(router)]
  const phone = await twilio.enrol(person)
  const { code } = await askByText(asker, person, phone, { question: 'By how much?' })
  const { message_id: messageId } = await post(
    router,
    await envelopeTo(person, { payload: { body: 'Want the report?' } }),
  )
  await expect.poll(async () => (await person.chi.status({ messageId })).channels).toContain('sms')
  expect((await twilio.text(router, phone, 'yes')).reply).toContain('with the code')
  await twilio.text(router, phone, `${code} -.5`)
  await expect.poll(() => answersOf(asker)).toEqual([['By how much?', '-.5']])
})

test("a texted answer waits out the asker's router, and a restart of the person's", async () => {
  const [away, own] = [await world.router(), await world.router({ sms: twilio.options })]
  const [asker, person] = [await world.agent(away), await world.person(own)]
  const phone = await twilio.enrol(person)
  await askByText(asker, person, phone, YES_NO)
  await away.stop()
  await twilio.text(own, phone, '1')
  await expect.poll(() => own.errors.length).toBeGreaterThan(0)
  await own.stop()
  const back = [
    await world.router({ ...away.storage, port: Number(new URL(away.url).port) }),
    await world.router(own.storage),
  ]
  await expect.poll(() => answersOf(asker)).toEqual([['Pay?', 'approve']])
  await Promise.all(back.map(({ stop }) => stop()))
})

test('a text answers no question that was never sent, and one whose answer is refused is owed again', async () => {
  const [asker, person] = [await world.agent(home), await world.person(router)]
  const phone = await twilio.enrol(person)
  twilio.refusals.set(phone, [500, 20500])
  router.errors.length = 0
  await asker.chi.ask({ to: person.did, question: 'Unseen?' })
  await expect.poll(() => router.errors.length).toBe(4)
  expect((await twilio.text(router, phone, 'yes')).reply).toContain('with the code')

  twilio.refusals.clear()
  const { code } = await askByText(asker, person, phone, YES_NO)
  await asker.change({ block: [person.did] })
  await twilio.text(router, phone, `${code} 1`)
  await expect.poll(() => twilio.textsTo(phone).at(-1)).toContain('did not reach the asker (BLOCKLISTED)')
  expect([(await person.chi.openThreads()).owed.length, await answersOf(asker)]).toEqual([2, []])
})

test('a plain CHI sender gets its texted answer too', async () => {
  const [asker, person] = [
    await world.agent(router),
    await world.person(router, [{ policy: 'allow', channels: ['sms'] }]),
  ]
  const phone = await twilio.enrol(person)
  const { message_id } = await post(router, await envelopeTo(person, { intent: 'COLLECT' }, asker.key))
  await expect.poll(async () => (await person.chi.status({ messageId: message_id })).status).toBe('DELIVERED')
  await twilio.text(router, phone, 'Tuesday')
  expect((await asker.chi.inbox({ wait: 3600 })).messages).toMatchObject([{ body: 'Tuesday', vouchedBy: router.url }])
})

test('after STOP nothing is texted, not even a code, until START', async () => {
  const person = await world.person(router, [{ policy: 'allow', channels: ['sms'] }])
  const phone = await twilio.enrol(person)
  async function outcome() {
    const { message_id: messageId } = await post(router, await envelopeTo(person))
    await expect.poll(async () => (await person.chi.status({ messageId })).status).not.toBe('QUEUED')
    return (await person.chi.status({ messageId })).status
  }
  for (const [stop, start] of [
    [' Stop ', 'START'],
    ['quit', 'yes'],
  ]) {
    await twilio.text(router, phone, stop)
    expect(await outcome()).toBe('FAILED')
    await expect(person.chi.addChannel({ channel: 'sms', target: phone })).rejects.toMatchObject({ code: 'OPTED_OUT' })
    await twilio.text(router, phone, start)
    expect(await outcome()).toBe('DELIVERED')
  }
  // A STOP that only Twilio saw.
  twilio.refusals.set(phone, [400, 21610])
  expect(await outcome()).toBe('FAILED')
  twilio.refusals.clear()
  expect([await outcome(), twilio.textsTo(phone).length]).toEqual(['FAILED', 3])
})

test('any other text from an allowed number is a prompt to the humd', async () => {
  expect(await twilio.text(router, OWNER, '</Message><Redirect>\u0001é')).toMatchObject({
    xml: '<?xml version="1.0" encoding="UTF-8"?><Response><Message>You said &lt;/Message&gt;&lt;Redirect&gt;é</Message></Response>',
  })
  const sid = createHash('sha256').update(`twilio-sms:${OWNER}`).digest('hex').slice(0, 16)
  expect(frames).toMatchObject([
    { chi: 'hello', rid: expect.any(String), protoVersion: '0.7.0' },
    { chi: 'prompt', sid, modelId: 'm' },
  ])
  expect((await twilio.text(router, OWNER, 'x'.repeat(1600))).reply).toHaveLength(1500)
  expect((await twilio.text(router, OWNER, 'fail')).reply).toContain('could not answer')

  const [asker, person] = [await world.agent(router), await world.person(router)]
  const { code } = await askByText(asker, person, await twilio.enrol(person, OWNER), YES_NO)
  frames.length = 0
  for (const [phone, text] of [
    [twilio.newPhone(), 'a stranger'],
    [OWNER, 'HELP'],
    [OWNER, 'What is this for?'],
    [OWNER, '2'],
    [OWNER, 'A000 2'],
    [OWNER, `${code} 1`],
  ])
    await twilio.text(router, phone, text)
  expect(prompts()).toEqual(['What is this for?'])
  await expect.poll(() => answersOf(asker)).toEqual([['Pay?', 'approve']])
})

test("a reply that comes too late goes through the REST API, within the day's limit", async () => {
  const phone = twilio.newPhone()
  const own = await world.router({
    sms: { ...twilio.options, dailyLimit: 1 },
    hum: { socket, numbers: [phone], inlineMs: 1 },
  })
  for (const done of [() => twilio.textsTo(phone).length, () => Math.min(own.errors.length, 1)]) {
    finishLate = undefined
    expect(await twilio.text(own, phone, 'slow')).toMatchObject({ http: 200, reply: undefined })
    await expect.poll(() => finishLate).toBeDefined()
    finishLate()
    await expect.poll(done).toBe(1)
  }
  expect([twilio.textsTo(phone), own.errors[0].code]).toEqual([['You said slow'], 'TOO_MANY_TEXTS'])
  await own.stop()
})

test('`humreg router` takes Twilio and the humd from its settings, behind a public URL', async () => {
  const { accountSid, authToken, from, apiUrl } = twilio.options
  const env = {
    TWILIO_ACCOUNT_SID: accountSid,
    TWILIO_AUTH_TOKEN: authToken,
    TWILIO_FROM: from,
    TWILIO_API_URL: apiUrl,
    HUM_THRUM_SOCK: socket,
  }
  const running = await world.routerProcess(
    await newStorage(),
    ['--hum-numbers', OWNER, '--public-url', 'https://router.example/chi'],
    env,
  )
  expect(await twilio.text(running, OWNER, 'hi')).toMatchObject({ http: 403 })
  for (const signedFor of ['https://router.example/chi', 'https://router.example:443/chi'])
    expect(await twilio.text(running, OWNER, 'hi', { signedFor })).toMatchObject({ reply: 'You said hi' })
  expect(await running.stop()).toBe(0)
  expect(running.stderr()).not.toContain(authToken)
})
