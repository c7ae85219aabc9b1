import fc from 'fast-check'
import twilio from 'twilio'
import { expect, test } from 'vitest'
import { isFromTwilio, parsePhone, twiml } from '../../../ts/apps/router/texts/twilio.js'
import { readAnswer } from '../../../ts/domains/messaging/answers.js'
import { hasValidSignature, readEnvelope, signEnvelope } from '../../../ts/domains/messaging/envelope.js'
import { credentialsOf, signRequest } from '../../../ts/domains/messaging/signed-request.js'
import { keySigner } from '../../../ts/domains/messaging/signer.js'
import { parseJson } from '../../../ts/foundation/json/parse.js'
import { cutTo } from '../../../ts/foundation/text/printable.js'
import { generateKey, InputError } from '../../../ts/index.js'

const text = fc.string({ unit: 'binary' })
const signer = keySigner(generateKey())
const base = { recipient_did: generateKey().did, intent: 'INFORM', ttl: 60, payload: { body: '' } }

test('an envelope keeps its id and signature through JSON in any key order, and loses both at any change', () =>
  fc.assert(
    fc.asyncProperty(text, fc.jsonValue({ maxDepth: 3 }), async (body, extra) => {
      const { envelope, id } = await signEnvelope(signer, { ...base, payload: { body }, extra })
      const sent = JSON.stringify(Object.fromEntries(Object.entries(envelope).reverse()), null, 1)
      const received = readEnvelope(parseJson(sent, 'It', { exact: true }))
      const changed = readEnvelope({ ...envelope, extra: [extra] })
      expect([received.id, await hasValidSignature(undefined, received)]).toEqual([id, true])
      expect([changed.id === id, await hasValidSignature(undefined, changed)]).toEqual([false, false])
    }),
  ))

test('any value in any field is read, or refused as bad input', async () => {
  const { envelope } = await signEnvelope(signer, base)
  const field = fc.constantFrom(
    ...Object.keys(envelope),
    'id',
    'reply_to',
    'question',
    'answer',
    'vouched_by',
    'entity_proof',
  )
  fc.assert(
    fc.property(field, fc.jsonValue(), (name, value) => {
      try {
        expect(readEnvelope({ ...envelope, [name]: value }).id).toMatch(/^[0-9a-f]{64}$/)
      } catch (error) {
        expect(error).toBeInstanceOf(InputError)
      }
    }),
    { numRuns: 500 },
  )
})

test("a request's header reads back, for any router URL", () =>
  fc.assert(
    fc.asyncProperty(fc.webUrl(), async (href) => {
      const headers = await signRequest(signer, new URL(href), { method: 'GET', path: '/v1/inbox', body: '' })
      expect(credentialsOf(headers)).toMatchObject({ did: signer.did, router: new URL(href).href.replace(/\/+$/, '') })
    }),
  ))

test('options are picked by text, number or #number, and a number that could be either is refused', () => {
  const word = fc.stringMatching(/^[a-z][a-z, ]{0,8}[a-z]$/)
  fc.assert(
    fc.property(
      fc.uniqueArray(word, { minLength: 1, maxLength: 10 }),
      fc.infiniteStream(fc.boolean()),
      (options, coin) => {
        const picked = options.filter((_, index) => index === 0 || coin.next().value)
        const numbers = picked.map((option) => options.indexOf(option) + 1)
        for (const given of [
          picked.map((one) => ` ${one.toUpperCase()}`),
          numbers.join(' '),
          numbers.map((n) => `#${n}`).join(', '),
        ])
          expect(readAnswer({ options, multi: true }, given).choices).toEqual(picked)
      },
    ),
  )
  expect(() => readAnswer({ options: ['2', '5'] }, '2')).toThrow('#1 for "2", or #2 for "5"')
  expect(['5', '#1'].map((given) => readAnswer({ options: ['2', '5'] }, given).body)).toEqual(['5', '2'])
  for (const given of ['1 2', 'no, yes', 'not yes', '0', '3', ','])
    expect(() => readAnswer({ options: ['yes', 'no'] }, given)).toThrow('one of')
  expect(() => readAnswer({ options: ['#2', '#3'] }, '#2')).toThrow('1 for "#2", or 2 for "#3"')
  // As a shell splits it.
  expect(readAnswer({ options: ['go', 'go later'] }, ['go', 'later']).body).toBe('go later')
})

test("Twilio's signature is accepted as the twilio package computes it, and for nothing else", () =>
  fc.assert(
    fc.property(
      fc.dictionary(fc.stringMatching(/^[A-Za-z0-9]{1,9}$/), text),
      fc.constantFrom('', '?a=1&b=%20'),
      (fields, query) => {
        const url = `https://router.example/v1/twilio/sms${query}`
        const signature = twilio.getExpectedTwilioSignature('token', url, fields)
        const parsed = (form) => new URLSearchParams(String(new URLSearchParams(form)))
        expect(isFromTwilio('token', url, parsed(fields), signature)).toBe(true)
        expect(isFromTwilio('token', url, parsed({ ...fields, _more: '' }), signature)).toBe(false)
        expect(isFromTwilio('other', url, parsed(fields), signature)).toBe(false)
      },
    ),
  ))

test('TwiML holds any text as text, and a cut never splits a character', () => {
  const entities = { lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" }
  fc.assert(
    fc.property(
      fc.string({ unit: fc.constantFrom(...'<>&"\';#a😀\n]'), minLength: 1 }),
      fc.integer({ min: 1, max: 9 }),
      (said, limit) => {
        const [, escaped] = /^<\?xml.*?\?><Response><Message>([^<>]*)<\/Message><\/Response>$/.exec(twiml(said))
        expect(escaped.replace(/&(\w*);?/g, (_, name) => entities[name])).toBe(said)
        expect(cutTo(said, limit, '.').length).toBeLessThanOrEqual(limit)
        expect(cutTo(said, limit, '.').isWellFormed()).toBe(true)
      },
    ),
  )
})

test('a phone number is read as people write it, and needs its country code', () => {
  for (const written of ['+44 (0)20 7946 0000', '\u202A+44 20‑7946‑0000\u202C', '＋44.20.7946.0000'])
    expect(parsePhone(written, 'It')).toBe('+442079460000')
  expect(() => parsePhone('020 7946 0000', 'It')).toThrow('country code')
})
