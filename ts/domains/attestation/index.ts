export { toolAttestationsAbi, toolAttestationsBytecode } from '../../generated/ToolAttestations.js'
export { type Batcher, type BatcherOptions, startBatcher } from './batcher.js'
export { callKeyOf, parseReceipt, type Receipt, type ToolCall, toolCallOf } from './receipt.js'
export {
  type AnchoredReceipt,
  type AnchorOptions,
  type AnchorResult,
  anchorReceipts,
  buildBatch,
  type FindAttestationOptions,
  findAttestation,
  type ReceiptWriteOptions,
  type RecordedCall,
  recordReceipt,
  revokeReceipt,
} from './record.js'
export { type SignReceiptOptions, signReceipt } from './sign.js'
export { type SlashEvidence, slashStake } from './slash.js'
export { type AttestToolOptions, attestTool } from './tool.js'
export { type ReceiptVerification, type VerifyReceiptOptions, verifyReceipt } from './verify.js'
