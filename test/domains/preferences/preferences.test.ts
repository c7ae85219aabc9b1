import fc from 'fast-check'
import { createClient, http } from 'viem'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { beforeAll, expect, test } from 'vitest'
import { INTENTS, SENDER_TYPES } from '../../../ts/domains/preferences/profile.js'
import { tryProfile } from '../../../ts/domains/preferences/read.js'
import {
  preferenceRegistryAbi as abi,
  acceptTransfer,
  preferenceRegistryBytecode as bytecode,
  checkPermission,
  getProfile,
  humanDid,
  issueEntityProof,
  parseRules,
  proposeTransfer,
  relayPreferences,
  signPreferences,
  updatePreferences,
} from '../../../ts/index.js'
import { artifact } from '../../support/artifacts.js'
import { accounts } from '../../support/chain.js'
import { useSubnet } from '../../support/subnet.js'
import { ATTESTERS, profiles, SENDERS } from './arbitraries.js'

const subnet = useSubnet()
let options: Record<string, unknown>
beforeAll(async () => {
  const base = await subnet.newRegistry()
  options = { ...base, preferences: await subnet.chain.deploy({ abi, bytecode, args: [base.registry] }) }
})

const wallet = (index) => subnet.chain.wallets[index]
const refused = (promise, code) => expect(promise).rejects.toMatchObject({ code })
const OPEN = parseRules('rules: [{policy: allow}]')
const check = (to, more = {}) =>
  checkPermission(wallet(0), { ...options, to, from: SENDERS[0], intent: 'INFORM', ...more })
const penniless = () =>
  createClient({ account: privateKeyToAccount(generatePrivateKey()), transport: http(subnet.chain.url) })

/** The rules as the docs state them, sharing no code with the contract or the library. */
function model(profile, { from, intent, claim, type, attester }) {
  if (profile.blocklist.includes(from)) return { reason: 'BLOCKLISTED', ruleIndex: null }
  const proven = claim === 'valid' && profile.attesters.includes(ATTESTERS[attester])
  const declared = profile.acceptSelfDeclared && claim !== 'none' && claim !== 'future format'
  const senderType = proven || declared ? type : 'UNKNOWN'
  const ruleIndex = profile.rules.findIndex(
    (rule) =>
      (rule.sender ?? from) === from &&
      (rule.senderTypes ?? [senderType]).includes(senderType) &&
      (rule.intents ?? [intent]).includes(intent),
  )
  if (ruleIndex < 0) return { reason: 'NO_MATCHING_RULE', senderType, ruleIndex: null }
  const rule = profile.rules[ruleIndex]
  const allowed = rule.hours ? expect.stringMatching(/ALLOWED_BY_RULE|OUTSIDE_HOURS/) : 'ALLOWED_BY_RULE'
  return { reason: rule.policy === 'allow' ? allowed : 'BLOCKED_BY_RULE', senderType, ruleIndex, rule }
}

async function claimOf({ from, claim, type, attester }) {
  if (claim === 'none' || claim === 'declared') return { senderType: claim === 'declared' ? type : undefined }
  const subject = claim === "another's" ? SENDERS.find((did) => did !== from) : from
  const proof = await issueEntityProof(wallet(5 + attester), {
    ...options,
    subject,
    senderType: type,
    validUntil: claim === 'expired' ? 1 : 2 ** 40,
  })
  return { entityProof: claim === 'future format' ? `0x02${proof.slice(4)}` : proof }
}

test('the contract decides as an independent model does, on profiles that were signed without gas and relayed', async () => {
  const query = fc.record({
    from: fc.constantFrom(...SENDERS),
    intent: fc.constantFrom(...INTENTS),
    type: fc.constantFrom(...SENDER_TYPES),
    attester: fc.nat(1),
    claim: fc.constantFrom('none', 'declared', 'valid', 'valid', 'expired', "another's", 'future format'),
  })
  const seen = new Set()
  await fc.assert(
    fc.asyncProperty(profiles, fc.array(query, { minLength: 12, maxLength: 12 }), async (profile, queries) => {
      const person = penniless()
      const did = humanDid(person.account.address)
      await relayPreferences(wallet(0), { ...options, signed: await signPreferences(person, { ...options, profile }) })
      expect(await getProfile(person, { ...options, did })).toEqual(profile)
      const trial = { from: queries[0].from, intent: queries[0].intent, time: 1_800_000_000 }
      expect(tryProfile(profile, trial)).toEqual(await check(did, trial))
      for (const one of queries) {
        expect(tryProfile(profile, { ...one, ...model(profile, one) })).toMatchObject(model(profile, one))
        const answer = await check(did, { from: one.from, intent: one.intent, ...(await claimOf(one)) })
        expect(answer).toMatchObject({ ...model(profile, one), permitted: answer.reason === 'ALLOWED_BY_RULE' })
        seen.add(answer.reason)
      }
    }),
    { numRuns: 50 },
  )
  expect(seen.size).toBe(5)
})

test('a signed change lands once, before its deadline, and not after a later change', async () => {
  const sign = (more = {}) => signPreferences(wallet(1), { ...options, profile: OPEN, ...more })
  const relay = (signed) => relayPreferences(wallet(0), { ...options, signed })
  const signed = await sign()
  await refused(relay({ ...signed, deadline: signed.deadline + 1 }), 'BAD_SIGNATURE')
  await refused(relay({ ...signed, change: signed.change.slice(0, 200) }), 'BAD_CHANGE')
  await relay(signed)
  await refused(relay(signed), 'BAD_SIGNATURE')
  await refused(relay(await sign({ validFor: -1000 })), 'DEADLINE_PASSED')
  const overtaken = await sign({ unblock: [SENDERS[0]] })
  await updatePreferences(wallet(1), { ...options, block: [SENDERS[0]] })
  await refused(relay(overtaken), 'BAD_SIGNATURE')

  const controller = await subnet.chain.deploy({ ...artifact('Wallet1271'), args: [accounts[1].address] })
  await relay(await sign({ controller }))
  expect((await check(humanDid(controller))).permitted).toBe(true)
})

test('a block outlasts a new profile and a deletion', async () => {
  const did = humanDid(accounts[2].address)
  const after = async (change) =>
    (await updatePreferences(wallet(2), { ...options, ...change })) && (await check(did)).reason
  expect((await check(did)).reason).toBe('NO_PROFILE')
  expect(await after({ profile: OPEN, block: [SENDERS[0]] })).toBe('BLOCKLISTED')
  expect(await after({ profile: null })).toBe('NO_PROFILE')
  expect(await after({ profile: OPEN })).toBe('BLOCKLISTED')
  expect(await after({ unblock: [SENDERS[0]] })).toBe('ALLOWED_BY_RULE')
  await refused(updatePreferences(wallet(3), { ...options, did, profile: OPEN }), 'NOT_CONTROLLER')
  await refused(after({ profile: { ...OPEN, rules: [{ policy: 'allow', intents: [] }] } }), 'BAD_RULE')
})

test("an agent's rules are its owner's, and end with a transfer", async () => {
  const { humdId, key } = await subnet.join(options)
  await updatePreferences(wallet(0), { ...options, did: key.did, profile: OPEN })
  expect((await check(key.did)).permitted).toBe(true)
  await proposeTransfer(wallet(0), { ...options, humdId, to: accounts[1].address })
  await acceptTransfer(wallet(1), { ...options, humdId })
  expect((await check(key.did)).reason).toBe('NO_PROFILE')
  await refused(updatePreferences(wallet(0), { ...options, did: key.did, profile: OPEN }), 'NOT_CONTROLLER')
})

test('hours say when they open, and hours that cannot be checked block', async () => {
  const within = async (timeZone, time) => {
    await updatePreferences(wallet(4), {
      ...options,
      profile: { ...OPEN, rules: [{ policy: 'allow', hours: { days: ['thu'], from: 60, to: 120, timeZone } }] },
    })
    return check(humanDid(accounts[4].address), { time })
  }
  expect(await within('UTC', 0)).toMatchObject({ permitted: false, reason: 'OUTSIDE_HOURS', opensAt: 3600 })
  expect((await within('UTC', 3600)).permitted).toBe(true)
  expect(await within('Mars/Base', 3600)).toMatchObject({ permitted: false, reason: 'UNKNOWN_TIME_ZONE' })
})
