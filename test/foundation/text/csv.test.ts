import fc from 'fast-check'
import { expect, test } from 'vitest'
import { csvOf } from '../../../ts/foundation/text/csv.js'

const cellsOf = (line) =>
  [...line.matchAll(/(?:^|,)(?:"((?:[^"]|"")*)"|([^,"]*))/g)].map(
    ([, quoted, plain]) => quoted?.replaceAll('""', '"') ?? plain,
  )

test('no text adds a row or a cell, or starts a formula, also where semicolons separate cells', () => {
  const text = fc
    .array(fc.constantFrom('=', '+', '-', '@', '＝', ' ', '\t', '\r', '\n', '"', ',', ';', 'A1'))
    .map((parts) => parts.join(''))
  fc.assert(
    fc.property(text, text, (a, b) => {
      const [line, ...rest] = csvOf([['x', a, b]]).split('\r\n')
      expect([cellsOf(line).length, rest]).toEqual([3, ['']])
      for (const cell of [...cellsOf(line), ...line.split(';')]) expect(cell).not.toMatch(/^[\s"]*[=+\-@＝]/)
    }),
  )
  expect(csvOf([['0.01', 'a "b", c']])).toBe('0.01,"a ""b"", c"\r\n')
})
