import type { Client } from 'viem'
import { blockAt } from '../../foundation/chain/blocks.js'
import { chainIdOf } from '../../foundation/chain/read.js'
import type { FetchOptions } from '../../foundation/ipfs/fetch.js'
import { checkAbsent, checkRecord, type Verification, type VerifyPolicy } from './checks.js'
import { type ResolveIdOptions, resolveId } from './discovery/resolve.js'
import { getRecord } from './read.js'
import { fetchManifest } from './served.js'

export type VerifyOptions = ResolveIdOptions & VerifyPolicy & FetchOptions

/**
 * Checks a humd's record, manifest and key proof, on any IHumdRegistry. It always fetches, so it also tells whether
 * the manifest is served now. It throws when the chain can't be read, or when a hid or name matches nothing.
 */
export async function verify(client: Client, options: VerifyOptions): Promise<Verification> {
  const { registry, owner, maxAge, requireProof } = options
  const [humdId, chainId, block] = await Promise.all([resolveId(client, options), chainIdOf(client), blockAt(client)])
  const record = await getRecord(client, { registry, humdId, blockNumber: BigInt(block.number) })
  if (!record) return checkAbsent(humdId)
  const fetched = await fetchManifest(record, options)
  return checkRecord(record, fetched, { chainId, registry, now: block.timestamp, owner, maxAge, requireProof })
}
