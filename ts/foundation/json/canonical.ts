import canonicalize from 'canonicalize'
import { InputError } from '../errors.js'
import { excerpt } from '../text/printable.js'
import { MAX_DEPTH } from './parse.js'

/** Refuses what `JSON.stringify` would drop or change without a word. An undefined property counts as absent. */
function checkValue(value: unknown, path: string, depth: number): void {
  const refuse = (problem: string): never => {
    throw new InputError('NOT_JSON', `${excerpt(path, 120)} ${problem}.`)
  }
  if (value === null || typeof value === 'boolean') return
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) refuse(`is ${value}, which JSON can't hold. Write it as a string`)
  } else if (typeof value === 'string') {
    if (/\p{Surrogate}/u.test(value)) refuse('has half of a surrogate pair. Use whole Unicode characters')
  } else if (typeof value !== 'object') {
    refuse(`is of type ${typeof value}, which JSON can't hold. Write it as a string`)
  } else if (depth >= MAX_DEPTH) {
    refuse(`nests deeper than ${MAX_DEPTH} levels. Flatten it`)
  } else if ('toJSON' in value && typeof value.toJSON === 'function') {
    checkValue(value.toJSON(), path, depth + 1)
  } else if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) checkValue(item, `${path}[${index}]`, depth + 1)
  } else if (Object.prototype.toString.call(value) !== '[object Object]') {
    refuse(`is a ${value.constructor.name}, which JSON can't hold. Use a plain object or array`)
  } else {
    for (const [key, item] of Object.entries(value)) {
      checkValue(key, path, depth)
      if (item !== undefined) checkValue(item, `${path}.${key}`, depth + 1)
    }
  }
}

/** RFC 8785 canonical JSON. `what` names the value in errors. */
export function canonicalJson(value: unknown, what: string): string {
  checkValue(value, what, 0)
  // The package's types declare a default export that its CommonJS code doesn't have.
  return (canonicalize as unknown as (value: unknown) => string)(value)
}
