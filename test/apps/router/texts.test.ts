import { createHash } from 'node:crypto'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { cutText, inBytes, inUnits } from '../../../ts/apps/router/texts/length.js'
import { newStorage } from '../../support/database.js'
import { startHumd } from '../../support/humd.js'
import { envelopeTo, post, type TestRouter, useMessaging } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'
import { LENGTHS, startTwilio, type Twilio } from '../../support/twilio.js'

const world = useMessaging()
const OWNER = '+15555550199'
let humd: Awaited<ReturnType<typeof startHumd>>
let twilio: Twilio
let router: TestRouter
let home: TestRouter

beforeAll(async () => {
  humd = await startHumd('delta', { models: ['m', 'claude-haiku-4-5'] })
  twilio = await startTwilio()
  router = await world.router({
    sms: twilio.options,
    hum: { socket: humd.socket, numbers: ['+1 (555) 555-0199'], modelId: 'm', inlineMs: 60_000 },
  })
  home = await world.router()
})
afterAll(() => Promise.all([twilio.stop(), humd.stop()]))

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
  expect(humd.frames).toMatchObject([
    { chi: 'hello', rid: expect.any(String), protoVersion: '0.7.0' },
    { chi: 'prompt', sid, modelId: 'm' },
  ])
  expect((await twilio.text(router, OWNER, 'x'.repeat(1600))).reply).toHaveLength(1500)

  const [asker, person] = [await world.agent(router), await world.person(router)]
  const { code } = await askByText(asker, person, await twilio.enrol(person, OWNER), YES_NO)
  humd.frames.length = 0
  for (const [phone, text] of [
    [twilio.newPhone(), 'a stranger'],
    [OWNER, 'HELP'],
    [OWNER, 'What is this for?'],
    [OWNER, '2'],
    [OWNER, 'A000 2'],
    [OWNER, `${code} 1`],
  ])
    await twilio.text(router, phone, text)
  expect(humd.prompts()).toEqual(['What is this for?'])
  await expect.poll(() => answersOf(asker)).toEqual([['Pay?', 'approve']])
})

test("a reply that comes too late goes through the REST API, within the day's limit", async () => {
  const phone = twilio.newPhone()
  const own = await world.router({
    sms: { ...twilio.options, dailyLimit: 1 },
    hum: { socket: humd.socket, numbers: [phone], inlineMs: 1 },
  })
  for (const done of [() => twilio.textsTo(phone).length, () => Math.min(own.errors.length, 1)]) {
    expect(await twilio.text(own, phone, 'slow')).toMatchObject({ http: 200, reply: undefined })
    await expect.poll(() => humd.held).toHaveLength(1)
    humd.held.pop()()
    await expect.poll(done).toBe(1)
  }
  expect([twilio.textsTo(phone), own.errors[0].code]).toEqual([['You said slow'], 'TOO_MANY_TEXTS'])
  await own.stop()
})

/** A humd, and a router of its own for two numbers. */
async function startPair(spelling, options = {}) {
  const [own, numbers] = [await startHumd(spelling, options), [twilio.newPhone(), twilio.newPhone()]]
  const settings = { sms: twilio.options, hum: { stateDir: own.stateDir, numbers, inlineMs: 60_000 } }
  const bridge = await world.router(settings)
  onTestFinished(() => Promise.all([bridge.stop(), own.stop()]))
  const ask = async (text, phone = numbers[0], to = bridge) => (await twilio.text(to, phone, text)).reply
  return { own, bridge, numbers, settings, ask }
}

test.each(['delta', 'part', 'unfurl'])(
  'a reply in %s frames comes back, and no failure is silent',
  async (spelling) => {
    const { own, bridge, numbers, ask } = await startPair(spelling)
    own.enter('twilio-sms', 'humreg')
    const slow = ask('slow', numbers[1])
    await expect.poll(() => own.held).toHaveLength(1)
    expect(await ask('hi')).toBe('You said hi')
    own.held.pop()()
    expect(await slow).toBe('You said slow')
    expect(await ask('tool')).toBe('You said tool')
    expect(own.frames.filter(({ chi }) => chi === 'release-permit')).toMatchObject([{ callId: 'call', ok: false }])
    if (spelling === 'unfurl') expect(await ask('decline')).toBe('No.')

    for (const [text, cause] of [
      ['think', 'finished with no text'],
      ['break', 'error_during_execution'],
      ['refuse', 'refused the prompt: not taken'],
      ['die', 'closed the connection'],
    ])
      expect([await ask(text), bridge.errors.pop().message]).toEqual([
        expect.stringContaining('could not answer'),
        expect.stringContaining(cause),
      ])
    expect(await ask('again')).toBe('You said again')
  },
)

test('a humd without the default model says so in the log', async () => {
  const { bridge, ask } = await startPair('delta', { models: ['other'] })
  expect(await ask('hi')).toContain('could not answer')
  expect(bridge.errors[0].message).toMatch(/model 'claude-haiku-4-5'.*--hum-model/)
})

test('on wire 0.8 the log tells how to admit the router, whose bee then outlasts a restart', async () => {
  const { own, bridge, numbers, settings, ask } = await startPair('unfurl', { models: ['llama'] })
  own.enter('twilio-sms', 'main')
  own.enter('claude-cli', 'humreg', 'nurse')
  expect(await ask('hi')).toContain('could not answer')
  expect(bridge.errors[0].message).toMatch(/bee not entered.*hum bee enter --hive HIVE --role forager --as humreg/)
  expect(own.prompts()).toEqual([])

  const hid = own.enter('grpc', 'humreg')
  expect(await ask('hi')).toBe('You said hi')
  await bridge.stop()
  const again = await world.router({ ...settings, ...bridge.storage })
  expect(await ask('back', numbers[0], again)).toBe('You said back')
  expect(own.frames.slice(-2)).toMatchObject([{ hid, protoVersion: '0.8.0' }, { modelId: 'llama' }])
  await again.stop()
})

test("the socket is the first that answers of runtime.json's, the state folder's and the runtime folder's", async () => {
  const [state, runtime, phone] = [tempFolder(), tempFolder(), twilio.newPhone()]
  for (const folder of [state, runtime]) mkdirSync(join(folder, 'hum'))
  const sockets = [join(state, 'named.sock'), join(state, 'hum/thrum.sock'), join(runtime, 'hum/thrum.sock')]
  const running = await world.routerProcess(await newStorage(), ['--hum-numbers', phone], {
    ...twilioEnv(),
    ...{ HUM_THRUM_SOCK: '', HUM_SOCKET: '', XDG_STATE_HOME: state, XDG_RUNTIME_DIR: runtime },
  })
  writeFileSync(join(state, 'hum/runtime.json'), JSON.stringify({ socket: sockets[0] }))
  for (const one of await Promise.all(sockets.map((socket) => startHumd('delta', { socket })))) {
    await twilio.text(running, phone, 'die')
    expect(one.prompts()).toEqual(['die'])
    await one.stop()
  }
  expect((await twilio.text(running, phone, 'hi')).reply).toContain('could not answer')
  await running.stop()
  expect(running.stderr()).toContain(`could not be reached at ${sockets[0]} (ENOENT) or`)
})

const reactionsTo = (text) => [
  ...['Liked', 'Loved', 'Laughed at', 'Reacted 👍🏽 to', 'Removed a like from', 'Понравилось'].map(
    (words) => `${words} “${text}”`,
  ),
  `Liked "${text}"`,
  `Emphasized “${text.slice(0, 20)}…”`,
  `Gillade ”${text.slice(0, 20)}`,
  `\u200a\u200b❤️\u200b à "\u200a${text.slice(0, 10)}\u200a"\u200a`,
  `Removed 😂 from "${text}"`,
  `A supprimé un « j'aime » depuis « ${text} »`,
  `Hat mit 👍 auf „${text}“ reagiert`,
  `「${text}」に「いいね」と応答`,
  'Liked “a text of my own”',
  'Loved an image',
]

test('a reaction is no answer, and an answer that begins like one is', async () => {
  const [asker, person] = [await world.agent(router), await world.person(router)]
  const phone = await twilio.enrol(person)
  const typed = [
    'Liked it a lot',
    'Loved “Dune”, hated the rest',
    'Loved "Dune"',
    'Book “the small one”',
    'CODE Liked “Dune”',
  ]
  for (const [index, answer] of typed.entries()) {
    const { code } = await askByText(asker, person, phone, { question: `Film "${index}"?` })
    for (const reaction of index ? [] : reactionsTo(twilio.textsTo(phone).at(-1)))
      expect((await twilio.text(router, phone, reaction)).reply, reaction).toContain('reaction, so it was not passed')
    await twilio.text(router, phone, answer.replace('CODE', code))
  }
  await expect
    .poll(async () => (await answersOf(asker)).sort().map(([, body]) => body))
    .toEqual(typed.map((answer) => answer.replace('CODE ', '')))
})

test("a reaction to the humd's reply is no prompt, and a question about that reply is", async () => {
  const { reply } = await twilio.text(router, OWNER, 'that the train leaves at nine')
  humd.frames.length = 0
  for (const reaction of reactionsTo(reply)) await twilio.text(router, OWNER, reaction)
  expect((await twilio.text(router, OWNER, `Liked “${reply}”`)).reply).toBeUndefined()
  expect((await twilio.text(router, OWNER, `Translate “${reply}”`)).reply).toContain('reword it')
  expect((await twilio.text(router, twilio.newPhone(), 'Liked “this”')).reply).toBeUndefined()
  const typed = [`Why “${reply}”?`, 'Explain “You said that the train”', `“a” \u200b${'🇫🇷'.repeat(300)}`]
  for (const text of typed) await twilio.text(router, OWNER, text)
  expect(humd.prompts()).toEqual(typed)
})

test('a text fits by either count of its length, and keeps its question, options and code', async () => {
  const [asker, person] = [await world.agent(router), await world.person(router)]
  const phone = await twilio.enrol(person)
  const options = [...'0123456789'].map((digit) => `${'語'.repeat(99)}${digit}`)
  for (const [lengthOf, question, choices] of [
    [LENGTHS.units, '{€}', undefined],
    [LENGTHS.units, 'ж', undefined],
    [LENGTHS.bytes, 'ж', options],
  ]) {
    twilio.quirks.set(phone, { lengthOf })
    await askByText(asker, person, phone, { question: question.repeat(2000), options: choices })
    const text = twilio.textsTo(phone).at(-1)
    expect(lengthOf(text)).toBeGreaterThan(1590)
    expect(text).toContain(question.repeat(100))
    expect(text.match(/^\d+\) /gm)?.length).toBe(choices?.length)
  }
  for (const piece of ['[', '👩‍👩‍👧', '語']) {
    const { reply } = await twilio.text(router, OWNER, piece.repeat(1500 / piece.length))
    expect([LENGTHS.bytes(reply) <= 1600, reply.replaceAll(piece, '')]).toEqual([true, 'You said ...'])
  }
})

test('a cut text is within its limit, and ends between characters', () => {
  const pieces = fc.array(fc.constantFrom('a', '€', '|', 'é', 'e\u0301', '語', '😀', '🇫🇷', '👩‍👩‍👧', '👍🏽'), {
    maxLength: 40,
  })
  fc.assert(
    fc.property(pieces, fc.integer({ min: 3, max: 60 }), fc.constantFrom(inUnits, inBytes), (list, limit, measure) => {
      const cut = cutText(list.join(''), { limit, measure })
      expect(LENGTHS[measure === inUnits ? 'units' : 'bytes'](cut)).toBeLessThanOrEqual(limit)
      expect([list.join(''), ...list.map((_, end) => `${list.slice(0, end).join('')}...`)]).toContain(cut)
    }),
  )
})

function twilioEnv() {
  const { accountSid, authToken, from, apiUrl } = twilio.options
  return { TWILIO_ACCOUNT_SID: accountSid, TWILIO_AUTH_TOKEN: authToken, TWILIO_FROM: from, TWILIO_API_URL: apiUrl }
}

test('`humreg router` takes Twilio and the humd from its settings, behind a public URL', async () => {
  const env = {
    ...twilioEnv(),
    HUM_THRUM_SOCK: '',
    HUM_SOCKET: humd.socket,
    XDG_STATE_HOME: tempFolder(),
    XDG_RUNTIME_DIR: tempFolder(),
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
  expect(running.stderr()).not.toContain(twilio.options.authToken)
})
