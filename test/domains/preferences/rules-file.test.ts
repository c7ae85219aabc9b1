import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parse } from 'yaml'
import * as z from 'zod'
import { nextOpening } from '../../../ts/domains/preferences/hours.js'
import { deadRules, profileChanges } from '../../../ts/domains/preferences/review.js'
import { rulesDocument } from '../../../ts/domains/preferences/rules-file.js'
import { formatRules, parseRules } from '../../../ts/index.js'
import { profiles, SENDERS } from './arbitraries.js'

const schema = z.fromJSONSchema(JSON.parse(readFileSync('schemas/rules.schema.json', 'utf8')))

test('what is shown is read back unchanged, as YAML or JSON, and fits the published schema', () => {
  fc.assert(
    fc.property(profiles, (profile) => {
      const json = JSON.stringify(rulesDocument(profile), null, '\t')
      for (const text of [formatRules(profile), json]) expect(parseRules(text)).toEqual(profile)
      schema.parse(JSON.parse(json))
    }),
  )
  for (const name of ['person.yaml', 'agent.json']) schema.parse(parse(readFileSync(`examples/rules/${name}`, 'utf8')))
  expect(schema.safeParse({ rules: [{ policy: 'allow', intnet: 'inform' }] }).success).toBe(false)
})

test('people may spell it their way', () => {
  const text =
    'Rules:\r\n- Policy: ALLOW\r\n  senderType: Human Operator\r\n  rate: 5 per Day\r\n  hours: {days: Friday-Mon, from: 10:30 PM, to: 6:00, timezone: europe/berlin}'
  expect(parseRules(Buffer.from(`\uFEFF${text}`, 'utf16le')).rules).toEqual([
    {
      policy: 'allow',
      senderTypes: ['HUMAN_OPERATOR'],
      rate: { count: 5, period: 86_400 },
      hours: { days: ['mon', 'fri', 'sat', 'sun'], from: 1350, to: 360, timeZone: 'Europe/Berlin' },
    },
  ])
})

test.each([
  ['intnet: inform', 'Did you mean "intent"?'],
  ['intent: infrom', 'Did you mean "INFORM"?'],
  ['intent:', 'A single value is needed'],
  ['intent: []', 'The list is empty'],
  ['sender: null', 'is not a DID'],
  ['sender: *alias', 'A single value is needed'],
  ['POLICY: block', 'given twice'],
  ['rate: 0/day', 'is not a rate'],
  ['email: someone@example.com', 'is not a key'],
  ['hours: {from: 9, to: 5pm, timezone: UTC}', 'is not a time of day'],
  ['hours: {from: 9am, to: 5pm}', 'need a "timezone"'],
  ['hours: {timezone: Europe/Berlni}', 'Did you mean "Europe/Berlin"?'],
  ['hours: {timezone: CST}', 'is not an IANA time zone'],
])('%s is an error with its line', (line, message) => {
  const read = () => parseRules(`rules:\n  - policy: allow\n    ${line}\n`, 'r.yaml')
  expect(read).toThrow(/^r\.yaml, line 3,/)
  expect(read).toThrow(message)
})

test('deep nesting and a secret in the router URL are refused', () => {
  expect(() => parseRules(`rules: ${'['.repeat(20_000)}`)).toThrow(/line 1/)
  expect(() => parseRules('router: https://r.example/?key=x\nrules: []')).toThrow('it will be public')
})

test('rules that can never match are named', () => {
  const text = `{blocklist: [${SENDERS[0]}], rules: [{intent: inform, policy: block}, {intent: result, policy: block}, {intent: [inform, result], policy: allow}, {sender: ${SENDERS[0]}, policy: allow}, {sender_type: hybrid_agent, policy: allow}, {policy: allow}]}`
  expect(deadRules(parseRules(text)).map((warning) => warning.slice(0, 6))).toEqual(['Rule 3', 'Rule 4', 'Rule 5'])
})

test.each([
  ['inside', ['mon'], 540, 1020, '2026-01-05T08:00:30Z', '2026-01-05T08:00:30Z'],
  ['at its end', ['mon'], 547, 1020, '2026-01-05T16:00:00Z', '2026-01-12T08:07:00Z'],
  ['past midnight', ['sun'], 1320, 360, '2026-01-05T04:59:00Z', '2026-01-05T04:59:00Z'],
  ['past the wrong midnight', ['mon'], 1320, 360, '2026-01-05T04:59:00Z', '2026-01-05T21:00:00Z'],
  ['across the spring change', ['mon'], 540, 1020, '2026-03-27T12:00:00Z', '2026-03-30T07:00:00Z'],
  ['in the skipped hour', ['sun'], 130, 170, '2026-03-28T12:00:00Z', '2026-04-05T00:10:00Z'],
  ['in the repeated hour', ['sun'], 130, 170, '2026-10-25T00:55:00Z', '2026-10-25T01:10:00Z'],
])('a window in Berlin, %s', (_, days, from, to, now, opens) => {
  expect(nextOpening({ days, from, to, timeZone: 'Europe/Berlin' }, Date.parse(now) / 1000)).toBe(
    Date.parse(opens) / 1000,
  )
})

test('a review leaves out rules that only shift, and shows one that passes another', () => {
  const rulesOf = (...intents) =>
    parseRules(`rules: [${intents.map((intent) => `{ intent: ${intent}, policy: allow }`)}]`)
  const changes = (...intents) =>
    profileChanges(rulesOf('inform', 'collect', 'result'), rulesOf(...intents), (rule) => String(rule.intents))
  expect(changes('escalate', 'inform', 'collect', 'result')).toEqual(['+ rule 1: ESCALATE'])
  expect(changes('collect', 'result')).toEqual(['- rule 1: INFORM'])
  expect(changes('result', 'inform', 'collect')).toEqual(['~ rule 1, in a new order: RESULT'])
  expect(changes('inform', 'collect', 'result', 'result')).toEqual(['+ rule 4: RESULT'])
  expect(changes('inform', 'collect', 'result')).toEqual([])
})
