import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { decodeText } from '../../../ts/foundation/text/decode.js'
import { formatDuration, formatTime, parseDuration } from '../../../ts/foundation/text/duration.js'
import { excerpt, printable } from '../../../ts/foundation/text/printable.js'
import { nearestWord, parseWord } from '../../../ts/foundation/text/words.js'

describe('durations', () => {
  test.each([
    ['90', 90],
    ['1h', 3600],
    [' 1H 30m ', 5400],
    ['1.5h', 5400],
    ['1.1h', 3960],
    ['2 days', 172_800],
    ['1w', 604_800],
    ['1H 30M', 5400],
    ['5MIN', 300],
    ['1 month', 2_592_000],
    ['1y', 31_536_000],
  ])('%j is %i s', (text, seconds) => {
    expect(parseDuration(text)).toBe(seconds)
  })

  test.each([
    '',
    'soon',
    '-1h',
    '1,5h',
    '1h30',
    '0.5s',
    '500ms',
    '1M',
    '1y 6M',
    '1798000000',
    '1798000000000',
    '20270131',
    '9'.repeat(30),
  ])('%j is refused', (text) => {
    expect(() => parseDuration(text, '--max-age')).toThrow(/^--max-age is/)
  })

  test('what is formatted parses back', () => {
    fc.assert(fc.property(fc.nat(), (seconds) => parseDuration(formatDuration(seconds)) === seconds))
  })

  test('a time past the last Date stays a number', () => {
    expect(formatTime(86_400n)).toBe('1970-01-02T00:00:00Z')
    expect(formatTime(2n ** 64n - 1n)).toBe('18446744073709551615')
  })
})

describe('decodeText', () => {
  test('every encoding that people save gives the same text', () => {
    fc.assert(
      fc.property(fc.string({ unit: 'grapheme' }), (body) => {
        const text = `{"${body}`
        for (const mark of ['', '\uFEFF']) {
          const wide = () => Buffer.from(mark + text, 'utf16le')
          for (const bytes of [Buffer.from(mark + text), wide(), wide().swap16()])
            expect(decodeText(bytes, 'f').text).toBe(text)
        }
      }),
    )
  })

  test('a code page is refused at its first foreign byte', () => {
    expect(() => decodeText(Buffer.from('{\r\n  "café": 1}', 'latin1'), 'm.json')).toThrow(
      'm.json is not valid UTF-8 at line 2, column 7. Save it as UTF-8.',
    )
  })

  test('UTF-32 is named', () => {
    expect(() => decodeText(Uint8Array.of(0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0), 'f')).toThrow('UTF-32')
  })
})

test('nothing that a terminal acts on survives printable', () => {
  expect(printable('a\u001b[2J\n\u009b\u202eb é')).toBe('a\\u001b[2J\\u000a\\u009b\\u202eb é')
  expect(excerpt('abcdef', 3)).toBe('abc…')
})

test.each([
  ['alow', ['allow', 'block'], 'allow'],
  ['blcok', ['allow', 'block'], 'block'],
  ['auth', ['INFORM', 'AUTHORIZE'], 'AUTHORIZE'],
  ['berlin', ['Europe/Berlin', 'Europe/Paris'], 'Europe/Berlin'],
  ...['deny', 'reject', 'disallow', 'unblock', '!allow', 'noallow', 'allow not', 'blow', ''].map((text) => [
    text,
    ['allow', 'block'],
  ]),
  ['off', ['true', 'false', 'yes', 'no']],
  ['untrusted', ['trusted']],
  ['--no-sign', ['--sign']],
])('the hint for %j among %j is %j', (text, words, hint?) => {
  expect(nearestWord(text, words)).toBe(hint)
  expect(() => parseWord(text, words, 'a word')).toThrow(
    hint ? `Did you mean "${hint}"?` : `Write one of: ${words.join(', ')}.`,
  )
})
