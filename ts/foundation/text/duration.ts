import { InputError } from '../errors.js'
import { excerpt } from './printable.js'

const UNITS: readonly { seconds: number; symbol: string; spelling: RegExp }[] = [
  { seconds: 365 * 86_400, symbol: 'y', spelling: /^y(rs?|ears?)?$/ },
  { seconds: 30 * 86_400, symbol: 'mo', spelling: /^mo(s|nths?)?$/ },
  { seconds: 604_800, symbol: 'w', spelling: /^w(eeks?)?$/ },
  { seconds: 86_400, symbol: 'd', spelling: /^d(ays?)?$/ },
  { seconds: 3600, symbol: 'h', spelling: /^h(rs?|ours?)?$/ },
  { seconds: 60, symbol: 'm', spelling: /^m(ins?|inutes?)?$/ },
  { seconds: 1, symbol: 's', spelling: /^s(ecs?|econds?)?$/ },
]

/** What else people mean by text that would pass for a duration. */
function otherMeaningOf(text: string): string | undefined {
  if (/^([1-3]\d{9}|[1-3]\d{12}|20[2-9]\d(0[1-9]|1[0-2])[0-3]\d)$/.test(text))
    return 'a Unix time or a date. Give how long from now, such as 1h or 7d'
  // Beside hours or seconds, it can only be minutes.
  return /\d *M(?![a-z])/.test(text) && !/\d *[hs]/i.test(text) && !/\d *M[A-Z]/.test(text)
    ? 'minutes or months. Write m or mo'
    : undefined
}

/**
 * Whole seconds in `90`, `90s`, `1.5h`, `1h 30m` or `2 days`. A month is 30 days, and a year 365. `what` names the
 * value in an error.
 */
export function parseDuration(text: string, what = 'The duration'): number {
  const other = otherMeaningOf(text.trim())
  if (other) throw new InputError('BAD_DURATION', `${what} is "${excerpt(text)}", which may be ${other}.`)
  const lower = text.trim().toLowerCase()
  let total = 0
  const rest = (/^\d+$/.test(lower) ? `${lower}s` : lower).replace(
    /(\d{1,15}(?:\.\d{1,6})?) *([a-z]+) */gy,
    (_, count: string, word: string) => {
      total += Number(count) * (UNITS.find((unit) => unit.spelling.test(word))?.seconds ?? Number.NaN)
      return ''
    },
  )
  const seconds = Math.round(total)
  if (!lower || rest || !Number.isSafeInteger(seconds) || Math.abs(seconds - total) > 1e-6) {
    throw new InputError(
      'BAD_DURATION',
      `${what} is "${excerpt(text)}". Give whole seconds, such as 90s, 15m, 1h or 7d.`,
    )
  }
  return seconds
}

/** The exact duration, such as `1h30m`, which `parseDuration` reads back. */
export function formatDuration(seconds: number): string {
  let rest = seconds
  let text = ''
  for (const unit of UNITS.slice(3)) {
    if (rest >= unit.seconds) text += `${Math.floor(rest / unit.seconds)}${unit.symbol}`
    rest %= unit.seconds
  }
  return text || '0s'
}

/** A Unix time in seconds, as ISO 8601. A contract can hold times past the last `Date`; they stay numbers. */
export function formatTime(seconds: bigint | number): string {
  const date = new Date(Number(seconds) * 1000)
  return Number.isNaN(date.getTime()) ? String(seconds) : date.toISOString().replace('.000Z', 'Z')
}

export const unixNow = (): number => Math.floor(Date.now() / 1000)
