// A priced route, such as `GET /reports/*` or `/items/:id`, in the spellings that frameworks use.

import { InputError } from '../../../foundation/errors.js'
import { excerpt } from '../../../foundation/text/printable.js'

/** `segments` has undefined for a parameter. With `isPrefix`, anything may follow the last one, also with no slash. */
export type Pattern = { method: string | undefined; segments: (string | undefined)[]; isPrefix: boolean }

const NAME = '[A-Za-z_]\\w*'
/** One segment, as Express and Hono, FastAPI and Go, Next.js, and Flask and Django write it. */
const PARAMETER = new RegExp(
  `^(:${NAME}|\\{${NAME}(:(int|str|float|uuid))?\\}|\\[${NAME}\\]|<((int|str|string|float|uuid|slug):)?${NAME}>)$`,
)
/** The rest of the path. */
const REST = new RegExp(
  `^(\\*\\*|\\*${NAME}|:${NAME}[*+]|\\{\\*{1,2}${NAME}\\}|\\{${NAME}(\\.\\.\\.|:path)\\}|\\[\\.\\.\\.${NAME}\\]|<path:${NAME}>)$`,
)
/** A colon inside a word is plain text, as in `/models/gemini:predict`. */
const PATTERN_SYNTAX = /[*?#{}[\]<>()\s\\|^]|(^|[^A-Za-z0-9]):|^\$/

function notARoute(text: string, segment?: string): InputError {
  const problem =
    segment === undefined ? 'is not a route' : `has "${excerpt(segment)}", which is no pattern that the paywall knows`
  return new InputError(
    'BAD_ROUTE',
    `"${excerpt(text)}" ${problem}. Write it as /health, POST /search, /items/:id or /reports/*. A parameter fills a whole segment, and a character that is meant as text can be percent-encoded.`,
  )
}

export function parsePattern(text: string): Pattern {
  const [, method, path] = /^(?:([A-Za-z]+) +)?\/(.*)$/s.exec(text.trim()) ?? []
  if (path === undefined) throw notARoute(text)

  const given = path.split('/')
  const last = given.pop() as string
  const isPrefix = REST.test(last) || last.endsWith('*')
  given.push(REST.test(last) ? '' : last.replace(/\*$/, ''))

  const segments = given.map((segment, index) => {
    const isOpenEnded = isPrefix && index === given.length - 1
    if (!isOpenEnded && (segment === '*' || PARAMETER.test(segment))) return undefined
    if (PATTERN_SYNTAX.test(segment) || /^(\.|%2e){1,2}$/i.test(segment)) throw notARoute(text, segment)
    return new URL(`http://host/${segment}`).pathname.slice(1)
  })
  return { method: method?.toUpperCase(), segments, isPrefix }
}

export function matches({ segments, isPrefix }: Pattern, path: readonly string[]): boolean {
  if (isPrefix ? path.length < segments.length : path.length !== segments.length) return false
  return segments.every((segment, index) => {
    const part = path[index] as string
    if (segment === undefined) return part !== ''
    return isPrefix && index === segments.length - 1 ? part.startsWith(segment) : part === segment
  })
}

/** Whether `wide` matches every path that `narrow` does. */
function covers(wide: Pattern, narrow: Pattern): boolean {
  const anything = '\0'
  const sample = narrow.segments.map((segment) => segment ?? anything)
  return matches(wide, sample) && (!narrow.isPrefix || wide.isPrefix)
}

/** Whether `narrow` is a special case of `wide`, and so takes its place. Of two equal paths, the one with a method is. */
export function isSpecialCase(narrow: Pattern, wide: Pattern): boolean {
  if (!covers(wide, narrow)) return false
  return !covers(narrow, wide) || (narrow.method !== undefined && wide.method === undefined)
}
