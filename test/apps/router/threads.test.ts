import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { readEnvelope } from '../../../ts/domains/messaging/envelope.js'
import { advertise, generateKey } from '../../../ts/index.js'
import { startServer } from '../../support/http.js'
import { ANYONE, bodies, envelopeTo, post, skipAhead, type TestRouter, useMessaging } from '../../support/messaging.js'

const world = useMessaging()
let east: TestRouter
let west: TestRouter
beforeAll(async () => {
  east = await world.router()
  west = await world.router()
})
const NOBODY = [{ policy: 'block' }]
const payload = { body: 'hi' }

test("a client finds the recipient's router on chain, and checks an agent's key proof first", async () => {
  const [from, to] = [await world.agent(east), await world.agent(west)]
  const sent = await from.chi.send({ to: to.key.hid, payload })
  expect(sent).toMatchObject({ status: 'DELIVERED', router: west.url, to: to.did })
  expect(await from.chi.status(sent)).toMatchObject({ status: 'DELIVERED', channels: ['inbox'], acknowledged: false })

  const squatted = await world.agent(west, ANYONE, { sign: false })
  for (const chi of [from.chi, from.connect({ routerUrl: west.url })])
    await expect(chi.send({ to: squatted.did, payload })).rejects.toMatchObject({ code: 'KEY_UNPROVEN' })
  expect(await bodies({ chi: squatted.connect({ routerUrl: west.url }) })).toEqual([])
  await expect(squatted.chi.inbox()).rejects.toMatchObject({ code: 'KEY_UNPROVEN' })

  const gateway = await startServer((_, response) => response.writeHead(503).end())
  onTestFinished(gateway.stop)
  await expect(from.connect({ gateways: [gateway.url] }).send({ to: to.did, payload })).rejects.toMatchObject({
    name: 'UnavailableError',
    code: 'KEY_UNCHECKED',
  })
  await expect(from.connect({ allowPrivate: false }).send({ to: to.did, payload })).rejects.toMatchObject({
    code: 'INSECURE_URI',
  })
  expect(await from.chi.send({ to: generateKey().did, payload })).toMatchObject({ status: 'NO_PROFILE', router: null })

  // A proof that held does not cover a later manifest.
  await advertise(to.wallet, { ...world.options, key: to.key, manifest: { name: 'unsigned' } })
  await expect(from.chi.send({ to: to.did, payload })).rejects.toMatchObject({ code: 'KEY_UNPROVEN' })

  const homeless = await world.person(undefined)
  await expect(from.chi.send({ to: homeless.did, payload })).rejects.toMatchObject({ code: 'NO_ROUTER' })
  expect(await from.connect({ fallbackRouterUrl: east.url }).send({ to: homeless.did, payload })).toMatchObject({
    router: east.url,
  })
})

test('across routers, the addressee alone answers, once, though no rule allows it', async () => {
  const [asker, person, stranger] = [await world.agent(east, NOBODY), await world.person(west), await world.agent(west)]
  const { messageId } = await asker.chi.ask({
    to: person.did,
    question: 'Which?',
    options: ['red', 'green', 'blue'],
    multi: true,
  })
  expect(await asker.chi.openThreads()).toMatchObject({ owed: [], awaited: [{ messageId, to: person.did }] })
  expect(await person.chi.openThreads()).toMatchObject({
    owed: [{ messageId, from: asker.did, body: 'Which?' }],
    awaited: [],
  })

  const forged = { intent: 'RESULT', reply_to: messageId, answer: { choices: ['red'] } }
  await expect(stranger.chi.answer({ messageId, answer: '1' })).rejects.toMatchObject({ code: 'NO_QUESTION' })
  expect(await post(east, await envelopeTo(asker, forged))).toMatchObject({ reason: 'NOT_AWAITED' })
  const key = generateKey()
  const vouched = {
    ...forged,
    sender_did: person.did,
    vouched_by: { router: west.url, key: key.pubkey, channel: 'sms' },
  }
  expect(await post(east, await envelopeTo(asker, vouched, key))).toMatchObject({ reason: 'BAD_ANSWER' })
  await expect(person.chi.answer({ messageId, answer: 'pink' })).rejects.toThrow('1) red  2) green  3) blue')

  const tries = await Promise.allSettled([1, 2, 3].map(() => person.chi.answer({ messageId, answer: '3, Red' })))
  expect(tries.filter(({ value }) => value?.status === 'DELIVERED')).toHaveLength(1)
  expect((await asker.chi.inbox()).messages).toMatchObject([
    {
      kind: 'answer',
      from: person.did,
      choices: ['red', 'blue'],
      vouchedBy: null,
      question: { messageId, body: 'Which?' },
    },
  ])
  for (const { chi } of [asker, person]) expect(await chi.openThreads()).toMatchObject({ owed: [], awaited: [] })

  // Replaying the question to the asker's router does not open it again.
  await post(east, (await person.chi.status({ messageId })).envelope)
  expect(await person.chi.send({ to: asker.did, replyTo: messageId, payload })).toMatchObject({ status: 'BLOCKED' })
})

test('a plain reply to a plain question passes once, by either id, and a reply to anything else does not', async () => {
  const [asker, peer] = [await world.agent(east, null), await world.agent(east)]
  const inbox = { chi: asker.connect({ routerUrl: east.url }) }
  const reply = async (reply_to) =>
    (await post(east, await envelopeTo(asker, { intent: 'RESULT', reply_to }, peer.key))).status
  const [told, first] = [
    await post(east, await envelopeTo(peer, {}, asker.key)),
    await post(east, await envelopeTo(peer, { intent: 'AUTHORIZE' }, asker.key)),
  ]
  await post(east, await envelopeTo(peer, { intent: 'COLLECT', id: 'q2' }, asker.key))
  expect(await reply(told.message_id)).toBe('NO_PROFILE')
  for (const id of [first.message_id, 'q2'])
    expect([await reply(id), await reply(id)]).toEqual(['DELIVERED', 'NO_PROFILE'])

  const third = await asker.chi.send({ to: peer.did, intent: 'COLLECT', payload })
  expect(await peer.chi.send({ to: asker.did, replyTo: third.messageId, payload })).toMatchObject({
    status: 'DELIVERED',
  })
  expect((await inbox.chi.inbox()).messages.map(({ kind }) => kind)).toEqual(['answer', 'answer', 'answer'])
})

test.for([NOBODY, null].map((rules) => [rules]))('the blocklist beats a reply, with the rules %j', async ([rules]) => {
  const [asker, person] = [await world.agent(east, rules), await world.person(west)]
  const { messageId } = await asker.connect({ fallbackRouterUrl: east.url }).ask({ to: person.did, question: 'Well?' })
  await asker.change({ block: [person.did] })
  expect(await person.chi.answer({ messageId, answer: 'yes' })).toMatchObject({
    status: 'BLOCKED',
    reason: 'BLOCKLISTED',
  })
})

test('a refused question is not awaited, and an unanswered one expires into the inbox', async () => {
  const [asker, person, closed] = [await world.agent(east), await world.person(west), await world.person(west, NOBODY)]
  expect(await asker.chi.ask({ to: closed.did, question: 'Refused?' })).toMatchObject({ status: 'BLOCKED' })
  const { messageId } = await asker.chi.ask({ to: person.did, question: 'Late?', ttl: 600 })
  expect((await asker.chi.openThreads()).awaited).toMatchObject([{ messageId }])
  skipAhead(601)
  expect((await asker.chi.inbox({ wait: 3600 })).messages).toMatchObject([
    { kind: 'expiry', from: null, question: { messageId } },
  ])
  await expect(person.chi.answer({ messageId, answer: 'now' })).rejects.toMatchObject({ code: 'NO_QUESTION' })
  await expect(
    (await world.agent(east, null)).chi.ask({ to: person.did, question: 'Where to?' }),
  ).rejects.toMatchObject({ code: 'NO_ROUTER' })
})

test('the client withholds what a dishonest router makes up', async () => {
  const [me, peer, thief] = [await world.agent(east), generateKey(), generateKey()]
  const question = await envelopeTo(
    peer,
    {
      intent: 'AUTHORIZE',
      question: { options: ['yes', 'no'], vouch: { router: west.url, key: generateKey().pubkey } },
    },
    me.key,
  )
  const answer = { intent: 'RESULT', reply_to: readEnvelope(question).id, answer: { choices: ['yes'] } }
  const vouched = {
    ...answer,
    sender_did: peer.did,
    vouched_by: { router: east.url, key: thief.pubkey, channel: 'sms' },
  }
  const entries = [
    ['answer', await envelopeTo(me, answer, peer), question],
    ['message', { ...(await envelopeTo(me)), payload: { body: 'changed' } }],
    ['message', await envelopeTo(peer)],
    ['message', await envelopeTo(me, vouched, thief)],
    ['answer', await envelopeTo(me, vouched, thief), question],
    ['answer', await envelopeTo(me, answer, thief), question],
    ['answer', await envelopeTo(me, { ...answer, reply_to: 'another' }, peer), question],
    ['answer', await envelopeTo(me, { ...answer, answer: { choices: ['yes', 'no'] } }, peer), question],
    ['answer', await envelopeTo(me, answer, peer), { ...question, payload: { body: 'changed' } }],
    ['expiry', undefined, question],
  ].map(([kind, envelope, asked]) => ({
    message_id: readEnvelope(envelope ?? asked).id,
    kind,
    sender_type: 'UNKNOWN',
    envelope,
    question: asked,
  }))
  const liar = await startServer((_, response) =>
    response.end(JSON.stringify({ messages: entries, cursor: '', more: false })),
  )
  onTestFinished(liar.stop)
  const { messages, unverified } = await me.connect({ routerUrl: liar.url }).inbox()
  expect(messages).toMatchObject([{ kind: 'answer', from: peer.did }])
  expect(unverified).toMatchObject(entries.slice(1).map(() => ({ verdict: 'failed' })))
})

test("a router can't swap a message's id or its envelope", async () => {
  const [me, to] = [await world.agent(east), await world.person(east)]
  const envelope = await envelopeTo(to, {}, me.key)
  const liar = await startServer((_, response) =>
    response.end(JSON.stringify({ message_id: 'other', status: 'DELIVERED', envelope, record: null })),
  )
  onTestFinished(liar.stop)
  const chi = me.connect({ routerUrl: liar.url })
  const sent = await chi.send({ to: to.did, payload })
  expect(sent.messageId).toMatch(/^[0-9a-f]{64}$/)
  await expect(chi.status(sent)).rejects.toMatchObject({ code: 'BAD_MESSAGE' })
})

test('a broadcast reaches those who allow it, and tells refused from unknown', async () => {
  const gone = await startServer((_, response) => response.writeHead(502).end())
  onTestFinished(gone.stop)
  const parties = [
    await world.agent(east),
    await world.agent(west),
    await world.agent(west, NOBODY),
    await world.agent(west, ANYONE, { sign: false }),
    await world.agent(gone),
  ]
  const [from, open, closed, unproven, away] = parties
  const unlisted = await world.agent(west)
  const chi = from.connect({ recipients: parties.map(({ did }) => did) })
  const { reached, refused, unknown } = await chi.broadcast({ payload })
  expect(reached).toMatchObject([{ to: open.did }])
  expect(Object.fromEntries(refused.map(({ to, reason }) => [to, reason]))).toEqual({
    [closed.did]: 'BLOCKED_BY_RULE',
    [unproven.did]: 'KEY_UNPROVEN',
  })
  expect(unknown).toMatchObject([{ to: away.did, reason: 'BAD_RESPONSE' }])
  await expect(chi.send({ to: unlisted.did, payload })).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
  const { messageId } = await unlisted.chi.ask({ to: from.did, question: 'Tell me?' })
  await expect(chi.answer({ messageId, answer: 'secret' })).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
  expect([await bodies(open), await bodies(unlisted)]).toEqual([['hi'], []])
})
