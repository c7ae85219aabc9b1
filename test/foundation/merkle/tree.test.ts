import { SimpleMerkleTree } from '@openzeppelin/merkle-tree'
import { expect, test } from 'vitest'
import { appendLeaf, buildTree, rootOfProof } from '../../../ts/foundation/merkle/tree.js'
import { hashWords } from '../../../ts/foundation/text/keccak.js'

test("at every size, appending gives the built root, and OpenZeppelin's library accepts every proof", () => {
  const leaves = []
  let grown = { peaks: [] }
  for (let size = 0; size < 34; size++) {
    leaves.push(hashWords(size))
    grown = appendLeaf(grown.peaks, size, leaves[size])
    const { root, proofOf } = buildTree(leaves)
    expect(grown.root).toBe(root)
    for (const [index, leaf] of leaves.entries()) {
      expect(SimpleMerkleTree.verify(root, leaf, proofOf(index))).toBe(true)
      expect(rootOfProof(leaf, proofOf(index))).toBe(root)
    }
  }
})
