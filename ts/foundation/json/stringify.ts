import { printable } from '../text/printable.js'

/** JSON in which a bigint is a decimal string. */
export function stringifyJson(value: unknown): string {
  return JSON.stringify(value, (_, item) => (typeof item === 'bigint' ? String(item) : item))
}

/** The same on one line, with nothing that a terminal would act on. */
export const toJson = (value: unknown): string => printable(stringifyJson(value))
