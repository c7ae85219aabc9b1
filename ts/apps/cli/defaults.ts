// The defaults that `init` saves.

import { join } from 'node:path'
import * as z from 'zod'
import { parseFormat } from '../../foundation/json/format.js'
import { createOnce, readIfThere, writeFileAtomic } from '../../foundation/platform/node/disk.js'
import { configFolder } from './settings.js'

const text = z.string().optional()
const schema = z.object({
  version: z.literal(1),
  /** A file, or `dev` for whichever dev subnet is running. */
  deployment: z.string(),
  isDev: z.boolean().optional(),
  role: z.enum(['agent', 'person']),
  key: text,
  keystore: text,
  passwordFile: text,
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
