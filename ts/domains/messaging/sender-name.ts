import { HumregError } from '../../foundation/errors.js'
import { type Did, parseDid, shortHidOf } from '../../foundation/identity/ids.js'
import { within } from '../../foundation/net/within.js'
import { resolveId } from '../registry/discovery/resolve.js'
import { asName } from '../registry/names/names.js'
import type { Message } from './message.js'
import { type Lookup, provenRecord, registeredName } from './session.js'

const PATIENCE_MS = 3000

async function findName(lookup: Lookup, did: Did): Promise<string | undefined> {
  const name = await registeredName(lookup, await resolveId(lookup.client, { ...lookup.subnet, id: did }))
  return name && asName(name) === name && (await provenRecord(lookup, did)) ? name : undefined
}

/** An agent's name, if its key is proven. Where that can't be checked in time, the message goes on under its DID. */
export async function provenName(lookup: Lookup, did: Did): Promise<string | undefined> {
  if (!lookup.subnet.names || parseDid(did).kind === 'human') return undefined
  return within(PATIENCE_MS, 'The name', findName(lookup, did)).catch((error) =>
    error instanceof HumregError ? undefined : Promise.reject(error),
  )
}

export async function addNames(lookup: Lookup, messages: readonly Message[]): Promise<void> {
  const senders = new Set(messages.flatMap(({ from }) => from ?? []))
  await Promise.all(
    [...senders].map(async (did) => {
      const name = await provenName(lookup, did)
      for (const message of messages) if (name && message.from === did) message.fromName = name
    }),
  )
}

/** Anyone can take a free name, so it is always called an agent's, and comes with the short hid that `list` shows. */
export function senderLabel(did: Did, name: string | undefined): string {
  const party = parseDid(did)
  return name && party.kind === 'agent' ? `agent ${name} (${shortHidOf(party.pubkey)})` : did
}
