import type * as z from 'zod'
import { InputError } from '../errors.js'
import { isObject, parseJson } from './parse.js'
import { parseWith } from './schema.js'

/** Reads one of our formats, up to its `newest` version, from a file's bytes, JSON text or an object. */
export function parseFormat<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  about: Parameters<typeof parseWith>[2],
  newest = 1,
): z.output<Schema> {
  const value =
    typeof input === 'string' || input instanceof Uint8Array ? parseJson(input, about.what, { exact: true }) : input
  if (isObject(value) && typeof value.version === 'number' && value.version > newest) {
    throw new InputError(
      about.code,
      `${about.what} has version ${value.version}, and this humreg reads ${newest > 1 ? 'up to ' : ''}version ${newest}. Upgrade humreg.`,
    )
  }
  return parseWith(schema, value, about)
}
