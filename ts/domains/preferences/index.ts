export { preferenceRegistryAbi, preferenceRegistryBytecode } from '../../generated/PreferenceRegistry.js'
export { type Group, parseGroup, type SignGroupOptions, signGroup } from './anonymous/group.js'
export {
  type PreferenceChange,
  parseSignedChange,
  relayPreferences,
  reviewProfile,
  type SignChangeOptions,
  type SignedChange,
  signPreferences,
  updatePreferences,
} from './change.js'
export { checkPermission } from './check.js'
export { type Allowance, allowSenders, disallowSenders } from './edit.js'
export { type EntityProofOptions, issueEntityProof } from './entity-proof.js'
export type { ContactChannel, Hours, Intent, Profile, Rate, Rule, SenderType, Weekday } from './profile.js'
export { type CheckPermissionOptions, getProfile, type Permission } from './read.js'
export { formatRules, parseRules, resolveRules } from './rules-file.js'
