export {
  type AgentDid,
  agentDid,
  type Did,
  type HumanDid,
  hidOf,
  humanDid,
  type ParsedDid,
  parseDid,
  sigilOf,
} from './ids.js'
export { createKeyFile, generateKey, type HumdKey, keyFromSeed, readKeyFile } from './key.js'
export {
  checkKeyProof,
  createKeyProof,
  type KeyBinding,
  type KeyProof,
  type KeyProofCheck,
  type KeyStatus,
} from './key-proof.js'
