import fc from 'fast-check'
import { normalizeRule } from '../../../ts/domains/preferences/encoding.js'
import { CONTACT_CHANNELS, INTENTS, SENDER_TYPES, WEEKDAYS } from '../../../ts/domains/preferences/profile.js'
import { accounts } from '../../support/chain.js'

// A person and an agent whose ids are the same bytes, and another agent.
export const SENDERS = [
  `did:chi:agent:${'00'.repeat(12)}${'ab'.repeat(20)}`,
  `did:chi:agent:${'cd'.repeat(32)}`,
  `did:chi:human:0x${'ab'.repeat(20)}`,
]
export const ATTESTERS = [accounts[5].address, accounts[6].address]

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 })
const some = (words) => fc.subarray([...words], { minLength: 1 })
const rate = maybe(
  fc.record({ count: fc.integer({ min: 1, max: 9_999_999 }), period: fc.integer({ min: 1, max: 2 ** 32 - 1 }) }),
)
const hours = fc
  .record({
    days: some(WEEKDAYS),
    from: fc.nat(1439),
    to: fc.nat(1440),
    timeZone: fc.constantFrom('UTC', 'Asia/Kolkata', 'America/New_York'),
  })
  .filter(({ from, to }) => from !== to)
const match = {
  sender: maybe(fc.constantFrom(...SENDERS)),
  senderTypes: maybe(some(SENDER_TYPES)),
  intents: maybe(some(INTENTS)),
}
const rule = fc.oneof(
  fc.record({ ...match, policy: fc.constant('block') }),
  fc.record({
    ...match,
    policy: fc.constant('allow'),
    channels: maybe(some(CONTACT_CHANNELS)),
    rate,
    totalRate: rate,
    hours: maybe(hours),
  }),
)

export const profiles = fc.record({
  router: maybe(fc.constant('https://router.example.com/chi')),
  attesters: fc.subarray(ATTESTERS),
  acceptSelfDeclared: fc.boolean(),
  blocklist: fc.subarray(SENDERS, { maxLength: 1 }),
  rules: fc.array(rule.map(normalizeRule), { maxLength: 6 }),
})
