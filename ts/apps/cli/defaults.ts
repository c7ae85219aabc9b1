// The defaults that `init` saves.

import { isAbsolute, join } from 'node:path'
import * as z from 'zod'
import { parseFormat } from '../../foundation/json/format.js'
import { createOnce, readIfThere, writeFileAtomic } from '../../foundation/platform/node/disk.js'
import { configFolder } from './settings.js'

/** As with a variable, a blank one counts as unset. */
const text = z
  .string()
  .transform((value) => value.trim() || undefined)
  .optional()
/** A relative one would name another key in each folder. */
const path = text.refine((value) => value === undefined || isAbsolute(value), 'expected an absolute path, with no ~')
// Strict, since skipping a misspelt `key` or `rpc` would mean another identity or endpoint.
const schema = z.strictObject({
  version: z.literal(1),
  /** A file, or `dev` for whichever dev subnet is running. */
  deployment: z.string().trim().min(1, 'expected a file, or dev'),
  isDev: z.boolean().optional(),
  role: z.enum(['agent', 'person']),
  key: path,
  keystore: path,
  passwordFile: path,
  rpc: text,
  router: text,
  gateways: text,
  ipfsApi: text,
  allowPrivate: z.boolean().optional(),
})
export type Defaults = z.infer<typeof schema>

export const defaultsPath = (): string => join(configFolder(), 'defaults.json')

export async function readDefaults(): Promise<Defaults | undefined> {
  const bytes = await readIfThere(defaultsPath(), 65_536)
  return (
    bytes &&
    parseFormat(schema, bytes, {
      code: 'BAD_DEFAULTS',
      what: defaultsPath(),
      mend: 'Mend it, or remove it and run `humreg init`.',
    })
  )
}

export const formatDefaults = (defaults: Defaults): string => `${JSON.stringify(schema.parse(defaults), null, 2)}\n`

/** Other defaults that were there are kept beside the new ones. An RPC URL may hold a key, so only the owner reads them. */
export async function saveDefaults(defaults: Defaults): Promise<void> {
  const old = await readDefaults()
  const text = formatDefaults(defaults)
  if (old && formatDefaults(old) === text) return
  if (old) await createOnce(join(configFolder(), `defaults-${Date.now()}.json`), formatDefaults(old))
  await writeFileAtomic(defaultsPath(), text, { mode: 0o600 })
}
