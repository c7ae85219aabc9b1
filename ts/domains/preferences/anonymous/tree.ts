// Commitments and the tree of them, as Semaphore's circuit computes both. Import it only when it is needed.
import { babyjubjub } from '@noble/curves/misc.js'
import { poseidon2 } from 'poseidon-lite/poseidon2'
import { DEPTH } from './proof.js'

/** Base8 of ERC-2494, and the order of its subgroup. */
const BASE = {
  x: 5299619240641551281634865583518297030282874472190772894086521144482721001553n,
  y: 16950150798460657717958625567821834550301663161624707787222815936182638968203n,
}
const ORDER = 2736030358979909402780800718157159386076813972158567259200215660948447373041n

export const scalarOf = (secret: string): bigint => (BigInt(secret) % (ORDER - 1n)) + 1n

export function commitmentOf(secret: string): bigint {
  const { x, y } = babyjubjub.Point.fromAffine(BASE).multiply(scalarOf(secret)).toAffine()
  return poseidon2([x, y])
}

/**
 * The root, and the path to one leaf. Every leaf is at the circuit's full depth. In Semaphore's own, shallower tree, a
 * member could hand in the root of a subtree as its commitment, and then have a nullifier for each leaf of that.
 */
export function treeOf(leaves: readonly bigint[], index = 0): { root: bigint; siblings: bigint[] } {
  let level = leaves.length ? leaves : [0n]
  const siblings: bigint[] = []
  for (let height = 0; height < DEPTH; height++) {
    const below = level
    siblings.push(below[(index >> height) ^ 1] ?? 0n)
    level = Array.from({ length: Math.ceil(below.length / 2) }, (_, at) =>
      poseidon2([below[2 * at] as bigint, below[2 * at + 1] ?? 0n]),
    )
  }
  return { root: level[0] as bigint, siblings }
}
