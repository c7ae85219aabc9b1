import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createWalletClient, http, parseEther, zeroHash } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { foundry } from 'viem/chains'
import { beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest'
import { pseudonymOf } from '../../../ts/domains/preferences/anonymous/proof.js'
import { readDecision } from '../../../ts/domains/preferences/read.js'
import {
  ChiClient,
  checkPermission,
  formatRules,
  type Group,
  generateKey,
  getProfile,
  parseRules,
} from '../../../ts/index.js'
import { groupOf, keyOf, MEMBERS, PROOFS, partiesOf, proofOf, RECIPIENTS } from '../../support/anonymous.js'
import { createCli } from '../../support/cli.js'
import { startServer } from '../../support/http.js'
import { envelopeTo, post, skipAhead, type TestRouter, useMessaging } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'

const world = useMessaging()
const AGENTS = { sender_type: 'autonomous_agent', policy: 'allow' }
const PSEUDONYM = pseudonymOf(PROOFS.first)
type Party = Awaited<ReturnType<typeof world.person>>
let router: TestRouter, attester: Party, ann: Party, bob: Party, group: Group

const terms = (more = {}) => ({ attesters: [attester.wallet.account.address], accept_anonymous: true, ...more })
const signed = (more = {}, wallet = attester.wallet) => groupOf(wallet, world.options, more)
const sendAs = async (name, entity_proof = proofOf(group, name), through = router, fields = {}) =>
  post(through, await envelopeTo({ did: PROOFS[name].to }, { entity_proof, ...fields }, keyOf(name)))

/** The library's verdict, which the router must share. */
async function verdict(name, entityProof = proofOf(group, name)) {
  const asked = { ...world.options, ...partiesOf(name), intent: 'INFORM', entityProof }
  const permission = await checkPermission(world.subnet.chain.client, asked)
  expect(await sendAs(name, entityProof)).toMatchObject(
    permission.permitted ? { status: 'DELIVERED' } : { reason: permission.reason, explanation: permission.explanation },
  )
  return permission
}

beforeAll(async () => {
  router = await world.router()
  attester = await world.person(router, null)
  group = await signed()
  ;[ann, bob] = await Promise.all(
    RECIPIENTS.map(async ({ privateKey, did }) => {
      const account = privateKeyToAccount(privateKey)
      await world.subnet.chain.client.setBalance({ address: account.address, value: parseEther('9') })
      const transport = http(world.subnet.chain.url)
      return world.party(
        createWalletClient({ account, chain: foundry, transport, pollingInterval: 20 }),
        did,
        undefined,
        router,
        null,
      )
    }),
  )
  await bob.setRules([AGENTS], terms())
})
beforeEach(() => ann.setRules([AGENTS], terms()))

test('a member passes with its type, under a pseudonym for each recipient; on chain it proves nothing', async () => {
  expect(await verdict('first')).toMatchObject({
    permitted: true,
    senderType: 'AUTONOMOUS_AGENT',
    pseudonym: PSEUDONYM,
  })
  expect((await ann.chi.inbox()).messages).toMatchObject([{ senderType: 'AUTONOMOUS_AGENT', pseudonym: PSEUDONYM }])
  const others = [await verdict('elsewhere'), await verdict('another')].map(({ pseudonym }) => pseudonym)
  expect(new Set([undefined, PSEUDONYM, ...others]).size).toBe(4)
  const asked = { ...world.options, ...partiesOf('first'), intent: 'INFORM', entityProof: proofOf(group, 'first') }
  expect(await readDecision(ann.wallet, asked)).toMatchObject({ permitted: false, senderType: 'UNKNOWN' })
})

test('a recipient must opt in, which reads back from the chain', async () => {
  const profile = await getProfile(ann.wallet, { ...world.options, did: ann.did })
  expect(profile).toMatchObject({ acceptAnonymous: true, attesters: [group.attester] })
  expect(parseRules(formatRules(profile))).toEqual(profile)
  await ann.setRules([AGENTS], terms({ accept_anonymous: false, accept_self_declared: true }))
  expect(await verdict('first')).toMatchObject({
    permitted: false,
    explanation: expect.stringContaining('accept_anonymous'),
  })
  expect(() => parseRules(JSON.stringify(terms({ attesters: Array(16).fill(group.attester), rules: [] })))).toThrow(
    'limit is 15',
  )
})

test('a proof that is lifted, retyped, extended or from another group counts for nothing', async () => {
  await ann.setRules([{ ...AGENTS, sender_type: 'autonomous_agent, human_operator' }], terms())
  expect((await verdict('first')).permitted).toBe(true)
  const without = await signed({ members: group.members.filter((one) => one !== MEMBERS[0].commitment) })
  for (const [name, proof, why] of [
    ['freshKey', proofOf(group, 'first'), 'proves no membership'],
    ['elsewhere', proofOf(group, 'first'), 'proves no membership'],
    ['first', proofOf(group, 'first', { nullifier: PROOFS.another.nullifier }), 'proves no membership'],
    ['first', proofOf(without, 'first'), 'proves no membership'],
    ['first', proofOf(group, 'first', { senderType: 'HUMAN_OPERATOR' }), 'not signed'],
    ['first', proofOf(group, 'first', { validUntil: group.validUntil + 1 }), 'not signed'],
    ['first', proofOf(group, 'first', { validUntil: 2n ** 64n - 1n }), 'out of range'],
    ['first', proofOf(group, 'first', { root: zeroHash }), 'is zero'],
    ['first', proofOf(await signed({}, bob.wallet), 'first'), 'does not trust'],
  ]) {
    expect(await verdict(name, proof)).toMatchObject({
      permitted: false,
      senderType: 'UNKNOWN',
      explanation: expect.stringContaining(why),
    })
  }
})

test('a root expires without a new block, though its verdict is cached', async () => {
  expect((await verdict('first')).permitted).toBe(true)
  skipAhead(3700)
  expect(await verdict('first')).toMatchObject({ permitted: false, explanation: expect.stringContaining('expired') })
})

test('a fresh key gets round no rate, block or rule', async () => {
  await ann.setRules([{ ...AGENTS, rate: '1/day' }], terms())
  const outcomes = [await sendAs('first'), await sendAs('freshKey'), await sendAs('another')]
  expect(outcomes.map(({ status, reason }) => reason ?? status)).toEqual(['DELIVERED', 'RATE_LIMITED', 'DELIVERED'])
  await ann.setRules([{ sender: PSEUDONYM, policy: 'block' }, AGENTS], terms())
  expect([(await verdict('freshKey')).reason, (await verdict('another')).permitted]).toEqual(['BLOCKED_BY_RULE', true])
  await ann.setRules([AGENTS], terms())
  await ann.change({ block: [PSEUDONYM, PROOFS.another.from] })
  for (const name of ['first', 'freshKey', 'another']) expect((await verdict(name)).reason).toBe('BLOCKLISTED')
  await ann.change({ unblock: [PSEUDONYM, PROOFS.another.from] })
})

test('only a new proof that passes the cheap checks counts against its caller', async () => {
  // One new proof in 50 s.
  const strict = await world.router({ rateLimit: 1, trustProxy: true })
  const from = async (address, name, proof = proofOf(group, name), fields = {}) =>
    post(strict, await envelopeTo(ann, { entity_proof: proof, ...fields }, keyOf(name)), { 'x-forwarded-for': address })
  expect((await from('127.0.0.2', 'first', proofOf(group, 'first', { signature: '0x' }))).reason).toBe(
    'NO_MATCHING_RULE',
  )
  expect((await from('127.0.0.2', 'first')).status).toBe('DELIVERED')
  expect(await from('127.0.0.2', 'another')).toMatchObject({ http: 429, error: { code: 'TOO_MANY_PROOFS' } })
  await ann.setRules([{ ...AGENTS, intent: 'inform' }], terms())
  expect((await from('127.0.0.2', 'another', undefined, { intent: 'RESULT' })).reason).toBe('NO_MATCHING_RULE')
  expect((await from('127.0.0.2', 'first')).status).toBe('DELIVERED')
  expect((await from('127.0.0.3', 'another')).status).toBe('DELIVERED')
})

/** The first member's folder, as an earlier run with the prover left it. */
function keepMember(stateDir, did) {
  const { root, nullifier, points, from } = PROOFS.first
  const items = {
    [`${did.replaceAll(':', '-')}.anonymous-secret`]: { secret: MEMBERS[0].secret },
    [`0x${from.slice(-64)}-${group.attester}-AUTONOMOUS_AGENT.anonymous-proof`]: { root, nullifier, points },
  }
  mkdirSync(join(stateDir, 'anonymous'), { recursive: true })
  for (const [name, item] of Object.entries(items))
    writeFileSync(join(stateDir, 'anonymous', `${name}.json`), JSON.stringify({ version: 1, ...item }))
}

describe('a member', () => {
  const draft = () => ({ to: ann.did, anonymous: true, payload: { body: 'psst' } })
  function member(more = {}) {
    const [key, stateDir] = [generateKey(), tempFolder()]
    keepMember(stateDir, key.did)
    return new ChiClient({
      ...world.options,
      client: world.subnet.chain.client,
      key,
      stateDir,
      proverDir: tempFolder(),
      ...more,
    })
  }

  test('shows a router nothing of itself: not in the key lookup, the envelope or a status request', async () => {
    const seen = []
    let hidesKey = false
    const tap = await startServer(async (request, response) => {
      const { url, method, headers } = request
      const body = Buffer.concat(await request.toArray()).toString() || undefined
      seen.push(JSON.stringify({ url, headers, body }))
      if (hidesKey && url.includes('encryption-key')) return response.end('{"record":null}')
      const answer = await fetch(router.url + url, { method, body })
      response.writeHead(answer.status).end(await answer.text())
    })
    onTestFinished(tap.stop)
    const reader = ann.connect({ stateDir: tempFolder() })
    await reader.publishKey()
    onTestFinished(() => reader.withdrawKey())
    const chi = member({ routerUrl: tap.url, entityProof: '0x0004feedfeed' })
    await chi.joinGroup({ group })
    expect((await chi.send({ ...draft(), anonymous: false })).encrypted).toBe(true)
    expect(seen.splice(0).join()).toContain(chi.senderDid)

    // The key that it has seen under its own name would mark it.
    hidesKey = true
    await expect(chi.send({ ...draft(), encrypt: true })).rejects.toMatchObject({ code: 'NO_ENCRYPTION_KEY' })
    hidesKey = false
    const sent = await chi.send(draft())
    expect(sent).toMatchObject({
      status: 'DELIVERED',
      encrypted: true,
      anonymous: { pseudonym: PSEUDONYM, groupSize: 3 },
    })
    expect((await chi.status({ messageId: sent.messageId })).status).toBe('DELIVERED')
    for (const messageId of [`0x${sent.messageId}`, ` ${sent.messageId}\n`])
      await chi.status({ messageId }).catch(() => undefined)
    expect(seen.join()).not.toMatch(
      new RegExp(`${chi.senderDid.slice(-64)}|${MEMBERS[0].commitment.slice(2)}|feedfeed|chi-authorization`),
    )
    expect((await reader.inbox()).messages.at(-1)).toMatchObject({ body: 'psst', from: PROOFS.first.from })
  })

  test('is refused what would name it, or could not pass', async () => {
    const chi = member()
    const codeOf = (promise) => promise.catch(({ code }) => code)
    expect(await codeOf(chi.send(draft()))).toBe('NO_GROUP')
    const joining = [
      { members: [...group.members, `0x${'01'.repeat(32)}`] },
      { validUntil: group.validUntil + 1 },
      { validUntil: 1 },
      { chainId: 1 },
      { members: [] },
    ]
    expect(await Promise.all(joining.map((more) => codeOf(chi.joinGroup({ group: { ...group, ...more } }))))).toEqual([
      'BAD_GROUP',
      'BAD_GROUP',
      'GROUP_EXPIRED',
      'FOREIGN_GROUP',
      'NOT_A_MEMBER',
    ])
    await chi.joinGroup({ group })
    const naming = [
      chi.send({ ...draft(), intent: 'COLLECT' }),
      chi.send({ ...draft(), replyTo: 'a'.repeat(64) }),
      chi.broadcast(draft()),
      chi.ask({ ...draft(), question: 'Who?' }),
      chi.answer({ ...draft(), messageId: 'a'.repeat(64) }),
    ]
    expect(await Promise.all(naming.map(codeOf))).toEqual(Array(5).fill('NOT_ANONYMOUS'))
    await expect(chi.send({ ...draft(), to: bob.did })).rejects.toThrow('npm install @semaphore-protocol/proof')
    await ann.setRules([{ policy: 'allow' }], terms({ accept_anonymous: false }))
    expect(await codeOf(chi.send(draft()))).toBe('ANONYMOUS_NOT_ACCEPTED')
  })

  test('fetches its group again only once the root has expired, and then learns of its removal', async () => {
    let [served, fetches] = [group, 0]
    const host = await startServer((_, response) => response.end(JSON.stringify(served), () => fetches++))
    onTestFinished(host.stop)
    const chi = member()
    await chi.joinGroup({ uri: host.url })
    await chi.send(draft())
    expect(fetches).toBe(1)
    skipAhead(3700)
    served = await signed()
    expect((await chi.send(draft())).status).toBe('DELIVERED')
    skipAhead(3700)
    served = await signed({ members: [MEMBERS[1].commitment] })
    await expect(chi.send(draft())).rejects.toMatchObject({ code: 'NOT_A_MEMBER' })
  })
})

test('the CLI keeps a group, joins it, sends and checks', async () => {
  const state = tempFolder()
  const cli = createCli({
    ...world.env,
    PRIVATE_KEY: attester.privateKey,
    XDG_STATE_HOME: state,
    HUMD_ALLOW_PRIVATE: '1',
  })
  const run = (line) => cli.run([...line.split(' '), '--json'])
  const [type, stranger] = ['--type autonomous_agent', `0x${'01'.repeat(32)}`]
  keepMember(join(state, 'humreg'), attester.did)
  expect((await run(`group add ${group.members.join(' ')} ${stranger} ${type}`)).json.size).toBe(4)
  expect((await run(`group add 0x${'ff'.repeat(32)} ${type}`)).json.error.code).toBe('BAD_COMMITMENT')
  expect((await run(`group remove ${stranger} ${type}`)).json.size).toBe(3)
  expect((await run(`group remove ${stranger} ${type}`)).code).toBe(1)
  expect((await run(`group publish ${type} --out g.json`)).stderr).toContain('3 members, so it hides little')
  expect((await run('group join g.json')).json).toMatchObject({ size: 3, commitment: MEMBERS[0].commitment })
  const sent = await run(`send --anonymous --to ${ann.did} --body hi`)
  expect([sent.json.status, sent.json.anonymous.pseudonym]).toEqual(['DELIVERED', PSEUDONYM])
  expect(sent.stderr).toContain('hides little')
  const proof = proofOf(JSON.parse(readFileSync(join(cli.home, 'g.json'), 'utf8')), 'first')
  const checked = await run(`prefs check --to ${ann.did} --from ${PROOFS.first.from} --intent inform --proof ${proof}`)
  expect(checked.json).toMatchObject({ permitted: true, pseudonym: PSEUDONYM })
  expect((await cli.run(['inbox'], { PRIVATE_KEY: RECIPIENTS[0].privateKey })).stdout).toContain(
    `anonymous AUTONOMOUS_AGENT, ${PSEUDONYM}`,
  )
})
