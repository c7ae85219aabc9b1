import * as z from 'zod'
import { InputError } from '../../foundation/errors.js'
import { parseJson } from '../../foundation/json/parse.js'
import { parseWith } from '../../foundation/json/schema.js'

/** A step's part of the amount is its weight, 1 by default, over the sum of all weights. */
export type PlannedStep = { title: string; weight?: number }

const stepsSchema = z
  .array(z.strictObject({ title: z.string().trim().min(1).max(200), weight: z.number().min(0).max(1e9).optional() }))
  .min(1, 'expected a step')
  .max(32, 'expected at most 32 steps')

export function checkSteps(value: unknown, what = 'The plan'): PlannedStep[] {
  const mend = 'Give one step a line, or JSON such as [{"title": "Draft", "weight": 3}, {"title": "Final"}].'
  return parseWith(stepsSchema, value, { code: 'BAD_PLAN', what, mend })
}

/** Reads JSON (a list of steps, or `{ steps }`), or else one step a line, bare or as a Markdown list. */
export function parsePlan(input: string, what = 'The plan'): PlannedStep[] {
  const text = input.replace(/^```.*$/gm, '')
  // JSON under a comment or a heading must fail as JSON, and not become a step for each of its lines.
  if (/^[ \t]*(\{|\[[ \t]*([{"\]]|$))/m.test(text)) {
    const value = parseJson(text, what) as { steps?: unknown } | null
    const steps = value?.steps ?? value
    const titled = (step: unknown): unknown => (typeof step === 'string' ? { title: step } : step)
    return checkSteps(Array.isArray(steps) ? steps.map(titled) : steps, what)
  }
  const lines = text.split(/\r\n?|\n/).filter((line) => line.trim() && !/^#+ /.test(line))
  const marker = /^([-*+]|\d+[.)])\s+(\[[ x]\]\s+)?/
  const listed = lines.filter((line) => marker.test(line))
  return checkSteps(
    (listed.length ? listed : lines).map((line) => ({ title: line.replace(marker, '') })),
    what,
  )
}

/** Splits the amount by weight, so that nothing is lost to rounding. */
export function sharesOf(steps: readonly PlannedStep[], amount: bigint): bigint[] {
  const weights = steps.map(({ weight = 1 }) => BigInt(Math.round(weight * 1e6)))
  const total = weights.reduce((sum, weight) => sum + weight, 0n)
  if (total === 0n) throw new InputError('BAD_PLAN', 'Every step has the weight 0. Give one of them more.')
  let passed = 0n
  return weights.map((weight) => {
    const before = (amount * passed) / total
    passed += weight
    return (amount * passed) / total - before
  })
}
