import type { Client } from 'viem'
import { expiryClock } from '../../foundation/chain/read.js'
import { unixNow } from '../../foundation/text/duration.js'
import { requireAddress } from '../subnet/contracts.js'
import { readClaim } from './anonymous/claim.js'
import { decodeProof, provesMembership } from './anonymous/proof.js'
import { applyHours, type CheckPermissionOptions, type Permission, readDecision } from './read.js'

async function decide(client: Client, options: CheckPermissionOptions): Promise<Permission> {
  const proof = decodeProof(options.entityProof)
  if (!proof) return readDecision(client, options)
  const asked = { ...options, preferences: requireAddress(options, 'preferences') }
  const { proven, otherwise } = await readClaim(client, asked, proof, await expiryClock(client))
  return proven && (await provesMembership(proof, options)) ? proven : otherwise
}

/** The contract's decision, with the rule's hours applied. An anonymous proof is checked here, and not on chain. */
export async function checkPermission(client: Client, options: CheckPermissionOptions): Promise<Permission> {
  return applyHours(await decide(client, options), options.time ?? unixNow())
}
