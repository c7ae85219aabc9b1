// A message's id may be cut short, as a git hash may.
import { InputError } from '../../foundation/errors.js'
import { excerpt } from '../../foundation/text/printable.js'

const MIN_DIGITS = 6

export const isWholeId = (text: string): boolean => /^[0-9a-f]{64}$/.test(text)

export function tidiedId(text: string): string {
  return text
    .trim()
    .toLowerCase()
    .replace(/^0x/, '')
    .replace(/(…|\.+)$/, '')
}

/** The digits of a reference that can be an id, or the start of an id. Undefined for any other text. */
export function asIdStart(text: string): string | undefined {
  const start = tidiedId(text)
  return start.length >= MIN_DIGITS && /^[0-9a-f]{1,64}$/.test(start) ? start : undefined
}

/** An id, or the start of one, as it was typed or pasted. */
export function parseIdStart(text: string): string {
  const start = tidiedId(text)
  if (start.length >= MIN_DIGITS) return start
  throw new InputError(
    'BAD_ID',
    `"${excerpt(text)}" is too short for an id. Give its first ${MIN_DIGITS} digits or more.`,
  )
}

/** The one id that starts so, if any does. */
export function completeId(start: string, ids: readonly string[]): string | undefined {
  if (ids.includes(start)) return start
  const matches = ids.filter((id) => id.startsWith(start))
  if (matches.length < 2) return matches[0]
  throw new InputError('AMBIGUOUS_ID', `${matches.length} ids start with ${excerpt(start)}. Give more digits.`)
}
