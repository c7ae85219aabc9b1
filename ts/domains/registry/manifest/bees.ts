import { InputError } from '../../../foundation/errors.js'
import { isObject, parseJson } from '../../../foundation/json/parse.js'
import type { HumManifest } from './fields.js'

/** An id such as `llama3:8b` or `org/model`, and nothing that could be a path, a URL or a setting. */
const PLAIN_ID =
  /^(?!.*:\/)(?!.*\/.*\.(?:gguf|bin|safetensors|onnx|pt)$)(?:[\p{L}\w][\p{L}\p{M}\w.:+-]*(?:\/(?!$)|$)){1,3}$/iu
const isPlainId = (value: unknown): value is string =>
  typeof value === 'string' && value.length <= 128 && PLAIN_ID.test(value)

/**
 * What the bees in a humd's bees.json offer. Only plain names are taken: sources, addresses, descriptions and schemas
 * can all tell of the machine.
 */
export function offerOfBees(input: Uint8Array, what: string): HumManifest {
  const file = parseJson(input, what)
  if (!isObject(file)) throw new InputError('BAD_BEES', `${what} is not a map of bees.`)
  const bees = Object.values(file).filter(isObject)
  const namesIn = (...fields: string[]): string[] => {
    const values = bees.flatMap((bee) => fields.flatMap((field) => bee[field]))
    return [...new Set(values.map((value) => (isObject(value) ? value.name : value)).filter(isPlainId))].sort()
  }
  return {
    bee: namesIn('bee', 'roles'),
    chis: namesIn('chis', 'chi'),
    models: namesIn('models'),
    tools: namesIn('tools').map((name) => ({ name })),
    provides: namesIn('provides'),
  }
}
