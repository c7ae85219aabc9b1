// Clients send "" or null for "not given", and other types as their JSON text. Each field's schema tells what was meant.
import * as z from 'zod'
import { isObject, tryJson } from '../../foundation/json/parse.js'

export const isBlank = (value: unknown): boolean => value === null || value === ''

function takesAnything(field: z.core.$ZodType): boolean {
  return field instanceof z.ZodOptional ? takesAnything(field.unwrap()) : field instanceof z.ZodUnknown
}

function hasWrongType(field: z.ZodType, value: unknown): boolean {
  const issues = field.safeParse(value).error?.issues ?? []
  return issues.some(({ code, path }) => path.length === 0 && (code === 'invalid_type' || code === 'invalid_union'))
}

function meant(field: z.ZodType, value: unknown): unknown {
  if (takesAnything(field)) return value
  if (isBlank(value) && field.safeParse(undefined).success) return undefined
  if (!hasWrongType(field, value)) return value
  if (Number.isSafeInteger(value)) return hasWrongType(field, String(value)) ? value : String(value)
  const parsed = typeof value === 'string' ? tryJson(value) : undefined
  if (parsed === null) return undefined
  return parsed === undefined || hasWrongType(field, parsed) ? value : parsed
}

/** The same schema for whoever lists it. A field that takes any JSON value, and text where text will do, stay as given. */
export function forgiving(input: z.ZodObject): z.ZodType {
  const fields = new Map<string, z.ZodType>(Object.entries(input.shape))
  return z.preprocess((given) => {
    if (!isObject(given)) return given
    const entries = Object.entries(given).map(([name, value]) => {
      const field = fields.get(name)
      return [name, field ? meant(field, value) : value]
    })
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined))
  }, input.strict())
}
