import { isObject } from '../../../foundation/json/parse.js'
import type { Manifest } from '../manifest/fields.js'

import { offerOf } from '../manifest/summary.js'

/** What a verified manifest must say. Letter case is ignored. `tool`, `model` and `capability` match whole values. */
export type ManifestFilter = {
  /** Part of the registered name, or of the manifest's name or title. */
  name?: string
  /** The name, id or title of a tool or skill. */
  tool?: string
  model?: string
  capability?: string
  /** Words that must each occur in the registered name, or in some string of the manifest. */
  text?: string
}

function stringsOf(value: unknown): string[] {
  if (typeof value === 'string') return [value]
  return Array.isArray(value) || isObject(value) ? Object.values(value).flatMap(stringsOf) : []
}

const fold = (text: string): string => text.normalize().toLowerCase()

/** The test for a filter, or undefined where it asks nothing. */
export function manifestTest({
  name,
  tool,
  model,
  capability,
  text,
}: ManifestFilter): ((manifest: Manifest, registeredName?: string | null) => boolean) | undefined {
  if ([name, tool, model, capability, text].every((wanted) => wanted === undefined)) return undefined
  const has = (values: string[], wanted: string | undefined): boolean =>
    wanted === undefined || values.map(fold).includes(fold(wanted))
  return (manifest, registeredName) => {
    const { summary, names, toolNames } = offerOf(manifest)
    if (!has(toolNames, tool) || !has(summary.models, model) || !has(summary.capabilities, capability)) return false
    if (name && ![...names, registeredName ?? ''].some((one) => fold(one).includes(fold(name)))) return false
    if (text === undefined) return true
    const said = fold([...stringsOf({ ...manifest, identity: undefined }), ...toolNames, registeredName].join('\n'))
    return fold(text)
      .split(/\s+/)
      .every((word) => said.includes(word))
  }
}
