export { allowlistGateAbi, allowlistGateBytecode } from '../../../generated/AllowlistGate.js'
export { gatedHumdRegistryAbi, gatedHumdRegistryBytecode } from '../../../generated/GatedHumdRegistry.js'
export { keyProofGateAbi, keyProofGateBytecode } from '../../../generated/KeyProofGate.js'
export { stakeGateAbi, stakeGateBytecode } from '../../../generated/StakeGate.js'
export { acceptCurator, checkAllowlist, listAllowed, offerCurator, renounceCurator, setAllowed } from './allowlist.js'
export { type Gate, getGates } from './read.js'
export {
  addStake,
  getStake,
  type StakeStatus,
  slashAsArbiter,
  unbondStake,
  withdrawStake,
} from './stake.js'
