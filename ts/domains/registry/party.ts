import type { Address, Client } from 'viem'
import { getAddress } from 'viem'
import { parseAddress } from '../../foundation/chain/address.js'
import { RefusedError, UnavailableError } from '../../foundation/errors.js'
import type { Did } from '../../foundation/identity/ids.js'
import { humanDid, parseDid } from '../../foundation/identity/ids.js'
import type { FetchOptions } from '../../foundation/ipfs/fetch.js'
import { excerpt } from '../../foundation/text/printable.js'
import { problemOf } from './checks.js'
import type { ResolveIdOptions } from './discovery/resolve.js'
import { resolveDid } from './discovery/resolve.js'
import { noRecord } from './read.js'
import { verify } from './verify.js'

export type ResolvePartyOptions = ResolveIdOptions & FetchOptions

/** `did` is the agent's, where one was named, and else that of the person with the address. */
export type NamedParty = { address: Address; did: Did }

/** The account behind an address, a name or any id of an agent. An agent stands for its owner only if its key is proven. */
export async function resolveParty(client: Client, options: ResolvePartyOptions): Promise<NamedParty> {
  const { registry, gateways, allowPrivate, timeoutMs, signal } = options
  const id = options.id.trim()
  // 64 hex digits might be a private key in the wrong place.
  const what = /^(0x)?[0-9a-f]{64}$/i.test(id) ? 'That agent' : `The agent ${excerpt(id)}`
  const isAddress = /^(0x.{0,63}|[0-9a-f]{40})$/i.test(id)
  const named = parseDid(isAddress ? humanDid(parseAddress(id, 'The party')) : await resolveDid(client, options))
  if (named.kind === 'human') return { address: getAddress(named.address), did: named.did }

  const { verdict, record, checks } = await verify(client, {
    registry,
    id: named.pubkey,
    requireProof: true,
    gateways,
    allowPrivate,
    timeoutMs,
    signal,
  })
  if (!record) throw noRecord(what)
  if (verdict === 'verified') return { address: record.owner, did: named.did }
  throw verdict === 'unknown'
    ? new UnavailableError('KEY_UNCHECKED', `${what} has a key proof that could not be checked: ${problemOf(checks)}`)
    : new RefusedError(
        'KEY_UNPROVEN',
        `${what} has no valid key proof (${problemOf(checks)}), so its record's owner may be anyone. Give an address, or have it run \`humreg advertise FILE --sign\`.`,
      )
}
