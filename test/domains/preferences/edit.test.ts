import { expect, test } from 'vitest'
import {
  allowSenders,
  disallowSenders,
  generateKey,
  humanDid,
  parseRules,
  resolveRules,
  reviewProfile,
  setName,
} from '../../../ts/index.js'
import { accounts } from '../../support/chain.js'
import { useMessaging } from '../../support/messaging.js'

const world = useMessaging()
const [one, two] = [generateKey().did, generateKey().did]
const rulesOf = (...rules) => parseRules(JSON.stringify({ rules }))

test('allowing comes before a block for all, keeps hours, and can be repeated and taken back', () => {
  const hours = { days: 'mon', timezone: 'UTC' }
  const before = rulesOf({ intent: 'collect', policy: 'block' }, { sender: one, policy: 'allow', hours })
  const allowance = { senders: [one, two], rate: { count: 5, period: 86_400 } }
  const after = allowSenders(before, allowance)
  expect(after).toEqual(
    rulesOf(
      { sender: one, policy: 'allow', hours, rate: '5/day' },
      { sender: two, policy: 'allow', rate: '5/day' },
      { intent: 'collect', policy: 'block' },
    ),
  )
  expect(allowSenders(after, allowance)).toEqual(after)
  expect(disallowSenders(after, { senders: [one], intents: ['INFORM', 'RESULT'] }).rules[0].intents).toEqual([
    'COLLECT',
    'AUTHORIZE',
    'ESCALATE',
  ])
  expect(disallowSenders(after, allowance)).toEqual(rulesOf({ intent: 'collect', policy: 'block' }))
  expect(() => allowSenders({ ...before, blocklist: [two] }, allowance)).toThrow('prefs unblock')
})

test('a sender is a name, an address or a list, and rules with no router get a warning', async () => {
  const [client] = world.subnet.chain.wallets
  const { humdId, key } = await world.subnet.join(world.options)
  await setName(client, { ...world.options, humdId, name: 'pricer' })
  const read = (sender) =>
    resolveRules(client, { ...world.options, rules: `rules:\n  - { policy: allow, sender: ${sender} }` })
  const profile = await read(`[Pricer, "${accounts[2].address}", "${one}"]`)
  expect(profile.rules.map(({ sender }) => sender)).toEqual([key.did, humanDid(accounts[2].address), one])
  await expect(read('pricr')).rejects.toThrow(/line 2.*pricr has no record/)
  await expect(read('[pricer, any]')).rejects.toThrow('Keep one or the other')
  expect((await reviewProfile(client, { ...world.options, did: one, profile })).warnings).toEqual([
    expect.stringContaining('no router'),
  ])
})

test('a rule for anyone comes after the rules that decide first, and can be repeated and taken back', () => {
  const before = rulesOf({ sender: one, policy: 'block' }, { policy: 'block' })
  const anyone = { senders: [], anyone: true, intents: ['INFORM' as const] }
  const open = allowSenders(allowSenders(before, anyone), anyone)
  expect(open).toEqual(
    rulesOf({ sender: one, policy: 'block' }, { intent: ['INFORM'], policy: 'allow' }, { policy: 'block' }),
  )
  expect([disallowSenders(open, { senders: [two] }), disallowSenders(open, anyone)]).toEqual([open, before])
})
