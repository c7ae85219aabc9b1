export {
  getReputation,
  getScores,
  type Reputation,
  type ReputationEvidence,
  type ReputationOptions,
  type ScoreOptions,
} from './reputation.js'
export type { ScoreSource } from './score.js'
