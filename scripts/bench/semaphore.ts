// Semaphore's own packages, from the optional install that `npm run test:prover` makes.
import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import type { Hex } from 'viem'
import {
  bindingOf,
  DEPTH,
  type Membership,
  type Parties,
  wordsIn,
} from '../../ts/domains/preferences/anonymous/proof.js'

export const PROVER_DIR = resolve('.ci/prover')
export const fromProver = createRequire(resolve(PROVER_DIR, 'package.json'))

export function verifiedBySemaphore(proof: Membership & { root: Hex }, parties: Parties): Promise<boolean> {
  const { message, scope } = bindingOf(parties)
  const decimal = (value: bigint | Hex): string => BigInt(value).toString()
  return fromProver('@semaphore-protocol/proof').verifyProof({
    merkleTreeDepth: DEPTH,
    merkleTreeRoot: decimal(proof.root),
    nullifier: decimal(proof.nullifier),
    message: decimal(message),
    scope: decimal(scope),
    points: wordsIn(proof.points).map(decimal),
  })
}
