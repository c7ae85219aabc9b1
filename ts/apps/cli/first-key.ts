// The step of `init` that publishes an agent's encryption key.
import { findKey, publishKey, restoreKey } from '../../domains/messaging/sealing/keys.js'
import { ownRouter, type Session } from '../../domains/messaging/session.js'
import { readRouter } from '../../domains/preferences/read.js'
import { HumregError } from '../../foundation/errors.js'
import type { HumdKey } from '../../foundation/identity/key.js'
import type { Connection } from './connect.js'
import { keyProblem, NO_KEY } from './encryption-check.js'
import { openSession, type RouterFlags, routerSettings } from './messaging.js'
import { notice } from './output.js'

export type KeyStep = { plan: { what: string }[]; publish(): Promise<void> }

/** Gives what is still wrong, if anything is. */
async function publish(session: Session, isNew: boolean): Promise<string | undefined> {
  const home = await ownRouter(session)
  await restoreKey(session, home)
  const { record } = await findKey(session, home, session.signer.did)
  if (record) return keyProblem(session, home)
  if (!isNew) return NO_KEY
  await publishKey(session)
}

/**
 * A key that exists is published again, as the router may be new, and one that was withdrawn stays so. Only an agent
 * that had no router gets a new key. Any other may have one on another machine, and a new key would replace that one.
 */
export async function planEncryptionKey(connection: Connection, key: HumdKey, flags: RouterFlags): Promise<KeyStep> {
  const settings = routerSettings(flags)
  const session = await openSession({ ...connection, ...settings, key })
  const hadRouter = connection.preferences && (await readRouter(connection.client, { ...connection, did: key.did }))
  const isNew = !hadRouter && !(await session.keyring.record(key.did))
  return {
    plan: isNew ? [{ what: `publish an encryption key, with its secret under ${settings.stateDir}. Back it up` }] : [],
    async publish() {
      const problem = await publish(session, isNew).catch((error) => {
        if (!(error instanceof HumregError)) throw error
        return `no encryption key was published. ${error.message} Then run: humreg key publish`
      })
      if (problem) notice(`warning: ${problem}`)
    },
  }
}
