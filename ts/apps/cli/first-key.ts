// The step of `init` that publishes an agent's encryption key.
import { ChiClient } from '../../domains/messaging/client.js'
import { openKeyring } from '../../domains/messaging/sealing/keyring.js'
import { HumregError } from '../../foundation/errors.js'
import type { HumdKey } from '../../foundation/identity/key.js'
import type { Connection } from './connect.js'
import { type RouterFlags, routerSettings } from './messaging.js'
import { notice } from './output.js'

export type KeyStep = { plan: { what: string }[]; publish(): Promise<void> }

/** A key that exists is published again, as the router may be new. One that was withdrawn stays so. */
export async function planEncryptionKey(connection: Connection, key: HumdKey, flags: RouterFlags): Promise<KeyStep> {
  const settings = routerSettings(flags)
  const known = await openKeyring(settings).record(key.did)
  return {
    plan: known ? [] : [{ what: `publish an encryption key, with its secret under ${settings.stateDir}. Back it up` }],
    async publish() {
      if (known?.key === null) return
      await new ChiClient({ ...connection, ...settings, key }).publishKey().catch((error) => {
        if (!(error instanceof HumregError)) throw error
        notice(`warning: no encryption key was published. ${error.message} Then run: humreg key publish`)
      })
    },
  }
}
