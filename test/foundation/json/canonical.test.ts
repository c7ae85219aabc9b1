import fc from 'fast-check'
import { expect, test } from 'vitest'
import { canonicalJson } from '../../../ts/foundation/json/canonical.js'
import { parseJson } from '../../../ts/foundation/json/parse.js'

const canonical = (text) => canonicalJson(parseJson(text, 'f', { exact: true }), 'f')

test('keys sort by UTF-16 unit, and numbers and escapes have one spelling', () => {
  expect(canonical('{ "\\uFB33": 1E30, "😀": 4.50, "10": 2e-3, "9": -0, "a": "\\u0041\\/\\u000A" }')).toBe(
    '{"10":0.002,"9":0,"a":"A/\\n","😀":4.5,"\uFB33":1e+30}',
  )
})

test('a field named toJSON is data like any other', () => {
  expect(canonical('{"toJSON":1,"b":{"d":1,"c":2}}')).toBe('{"b":{"c":2,"d":1},"toJSON":1}')
})

test('spacing never matters, and the canonical form is its own', () => {
  fc.assert(
    fc.property(fc.jsonValue({ maxDepth: 4 }), (value) => {
      const text = canonicalJson(value, 'v')
      expect(canonical(JSON.stringify(value, null, 3))).toBe(text)
      expect(canonical(text)).toBe(text)
    }),
  )
})

test.each(['9007199254740993', '1e400', '1e-400', '0.10000000000000000001', '{"a":1,"\\u0061":1}', '"\\ud800"'])(
  '%s is refused',
  (text) => {
    expect(() => canonical(`[${text}]`)).toThrow(/would be read as|repeats the key|surrogate/)
  },
)

test.each([[Number.NaN], [1n], [new Map()], [[undefined]], [() => 1]])('the value %o is refused', (value) => {
  expect(() => canonicalJson({ value }, 'args')).toThrow(/^args\.value/)
})
