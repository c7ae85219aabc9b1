// The costly part of an anonymous proof. Its verdict depends on no block, so it is kept, good or bad.
import { sha256Hex } from '#platform/crypto'
import { type AnonymousProof, type Parties, provesMembership } from '../../domains/preferences/anonymous/proof.js'
import { floodGate } from '../../foundation/platform/node/flood.js'
import { HttpRefusal } from './refusal.js'

/** Without a `caller` it is the router's own second look, and has no limit. */
export type CheckMembership = (proof: AnonymousProof, parties: Parties, caller?: string) => Promise<boolean>

const MAX_VERDICTS = 50_000
/** A caller may bring one new proof for so many requests that it may make. */
const REQUESTS_PER_PROOF = 50

export function membershipChecker(rateLimit: number): CheckMembership {
  const gate = floodGate(rateLimit / REQUESTS_PER_PROOF)
  const verdicts = new Map<string, Promise<boolean>>()
  return async (proof, parties, caller) => {
    const key = sha256Hex([parties.from, parties.to, proof.root, proof.nullifier, proof.points].join())
    let verdict = verdicts.get(key)
    if (!verdict) {
      if (caller !== undefined && !gate.admits(caller)) {
        const retryAt = Date.now() + (1000 * REQUESTS_PER_PROOF) / rateLimit
        throw new HttpRefusal(
          429,
          'TOO_MANY_PROOFS',
          'Too many new anonymous proofs from this address. Slow down.',
          retryAt,
        )
      }
      verdict = provesMembership(proof, parties)
      verdict.catch(() => verdicts.delete(key))
    }
    // The one that was used longest ago goes first.
    verdicts.delete(key)
    verdicts.set(key, verdict)
    if (verdicts.size > MAX_VERDICTS) verdicts.delete(verdicts.keys().next().value as string)
    return verdict
  }
}
