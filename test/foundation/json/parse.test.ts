import fc from 'fast-check'
import { expect, test } from 'vitest'
import { InputError } from '../../../ts/foundation/errors.js'
import { parseJson } from '../../../ts/foundation/json/parse.js'

test('agrees with JSON.parse on JSON, and on JSON with one character changed', () => {
  fc.assert(
    fc.property(
      fc.json({ maxDepth: 4 }),
      fc.nat(),
      fc.constantFrom('', '"', ',', '\\', '}', '[', '0', '\n'),
      (json, at, put) => {
        for (const text of [json, json.slice(0, at % json.length) + put + json.slice((at % json.length) + 1)]) {
          let expected: unknown
          try {
            expected = JSON.parse(text)
          } catch {
            expect(() => parseJson(text, 'f')).toThrow(InputError)
            continue
          }
          expect(parseJson(text, 'f')).toEqual(expected)
        }
      },
    ),
    { numRuns: 500 },
  )
})

test.each([
  ['{\n  "a": 1,\n}', 'line 3, column 1: expected a key in double quotes; look for a trailing comma'],
  ['// note\n{}', 'line 1, column 1: JSON has no comments'],
  ['{“a”: 1}', 'straight double quotes'],
  ['{}\n{}', 'line 2, column 1: more follows'],
  [' \n', 'is empty'],
])('explains %j', (text, message) => {
  expect(() => parseJson(text, 'f')).toThrow(message)
})

test('takes 64 levels, and refuses 65 or a million without counting brackets in strings', () => {
  const nested = (depth) => `${'['.repeat(depth)}"\\"[[["${']'.repeat(depth)}`
  expect(parseJson(nested(64), 'f')).toBeInstanceOf(Array)
  for (const depth of [65, 1_000_000])
    expect(() => parseJson(nested(depth), 'f')).toThrow('deeper than 64 levels at line 1, column 65')
})

test('a stray closing bracket does not hide depth', () => {
  expect(() => parseJson('[}'.repeat(100_000), 'f')).toThrow(InputError)
})
