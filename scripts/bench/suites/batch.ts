import { SimpleMerkleTree } from '@openzeppelin/merkle-tree'
import { hashTypedData, zeroAddress } from 'viem'
import { domainOf, TOOL_CALL_TYPES as types } from '../../../ts/domains/attestation/receipt.js'
import { buildBatch, signReceipt } from '../../../ts/index.js'
import { startBenchChain } from '../chain.js'
import { printTable, seconds, timed } from '../report.js'
import { scratchFolder } from '../scratch.js'

const chain = await startBenchChain()
const model = await signReceipt(chain.wallet(0), {
  attestations: zeroAddress,
  stateDir: scratchFolder(),
  callId: '0',
  tool: 'kyc',
  args: {},
  result: {},
})
await chain.stop()
// Signatures are no part of a batch, so the receipts share one.
const receipts = Array.from({ length: 100_000 }, (_, index) => ({ ...model, callId: String(index) }))

const ours = await timed(() => buildBatch(receipts))
const baseline = await timed(() => {
  const tree = SimpleMerkleTree.of(
    receipts.map((message) => hashTypedData({ domain: domainOf(model), types, primaryType: 'ToolCall', message })),
  )
  // Its own proofs check themselves, which ours don't, so only the tree is timed.
  return tree.root
})
printTable(
  ['100,000 receipts', 'time'],
  [
    ['humreg: digests, tree and every proof', `${seconds(ours)}, ${(baseline / ours).toFixed(1)}×`],
    ["viem's digests and OpenZeppelin's tree, with no proofs", seconds(baseline)],
  ],
)
