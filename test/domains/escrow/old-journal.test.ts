import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseJournal } from '../../../ts/domains/escrow/old-journal.js'

/** As version 3 of the ledger wrote it. `litter` follows a record: a loser's record, or the remains of a crash. */
function journalOf(steps, first = 0) {
  let bytes = Buffer.alloc(0)
  for (const [index, { value, litter = '' }] of steps.entries())
    bytes = Buffer.concat([
      bytes,
      Buffer.from(`\x1e[${bytes.length},${first + index},"w",${JSON.stringify(value)}]\n${litter}`),
    ])
  return bytes
}
const plain = (...values) => journalOf(values.map((value) => ({ value })))
const valuesIn = (bytes) => parseJournal(Buffer.from(bytes), 'log').map(({ json }) => JSON.parse(json))

test('records of any size read back, among losers and the remains of crashes', () => {
  const step = fc.record({
    value: fc.tuple(fc.string({ unit: 'binary' }), fc.nat(9000)).map(([text, size]) => text + 'x'.repeat(size)),
    litter: fc.constantFrom('', '\x1e[1,', '\0\0\0\0', '\x1e[9,9,"a",\0\0]\n', '\x1e[0,0,"late",1]\n'),
  })
  fc.assert(
    fc.property(fc.array(step, { maxLength: 20 }), fc.nat(3), (steps, first) => {
      expect(valuesIn(journalOf(steps, first))).toEqual(steps.map(({ value }) => value))
    }),
  )
})

test('cut at any byte, it has the records before the cut', () => {
  const bytes = plain('a', 'b')
  const ends = [bytes.indexOf('\n'), bytes.length - 1]
  for (let length = 0; length <= bytes.length; length++)
    expect(valuesIn(bytes.subarray(0, length))).toHaveLength(ends.filter((end) => end <= length).length)
})

test.for(
  Object.entries({
    'CRLF line ends': (text) => text.replaceAll('\n', '\r\n'),
    'a byte-order mark': (text) => `\uFEFF${text}`,
    'its first line removed': (text) => text.slice(text.indexOf('\n') + 1),
    'an early record made longer': (text) => text.replace('"a"]', '"aa"]'),
    'a record gone from the middle': (text) => text.replace('"b"]', '\0b"]'),
    'the last separator changed': (text) => text.replace(/.(\[.*\n)$/, ' $1'),
    'the last record garbled': (text) => text.replace(/\]\n$/, '?\n'),
    'something else in its place': () => 'hello',
  }),
)('with %s, it is an error and not a shorter journal', ([, change]) => {
  expect(() => valuesIn(change(String(plain('a', 'b', 'c'))))).toThrow(/is damaged/)
})

test('a record that lacks only its line end outlasts the zeros of the next crash', () => {
  expect(valuesIn(Buffer.concat([plain('a', 'b').subarray(0, -1), Buffer.alloc(20)]))).toEqual(['a', 'b'])
})
