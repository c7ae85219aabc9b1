import type { Address } from 'viem'
import type { Did } from '../../foundation/identity/ids.js'

// The order of each list is that of the contract's bits.
export const SENDER_TYPES = [
  'AUTONOMOUS_AGENT',
  'HUMAN_ASSISTED',
  'AUTOMATED_SYSTEM',
  'HYBRID_AGENT',
  'HUMAN_OPERATOR',
  'UNKNOWN',
] as const
export const INTENTS = ['INFORM', 'COLLECT', 'AUTHORIZE', 'ESCALATE', 'RESULT'] as const
export const CONTACT_CHANNELS = ['inbox', 'webhook', 'sms', 'email'] as const
export const WEEKDAYS = ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun'] as const

export type SenderType = (typeof SENDER_TYPES)[number]
export type Intent = (typeof INTENTS)[number]
export type ContactChannel = (typeof CONTACT_CHANNELS)[number]
export type Weekday = (typeof WEEKDAYS)[number]

/** `period` is in seconds. */
export type Rate = { count: number; period: number }

/** Minutes after local midnight. A window that does not close later than it opens ends on the next day. */
export type Hours = { days: Weekday[]; from: number; to: number; timeZone: string }

/** What is left out matches anything, or limits nothing. */
export type Rule = {
  sender?: Did
  senderTypes?: SenderType[]
  intents?: Intent[]
  policy: 'allow' | 'block'
  channels?: ContactChannel[]
  /** For each sender. */
  rate?: Rate
  /** For all senders together. */
  totalRate?: Rate
  hours?: Hours
}

export type Profile = {
  router?: string
  attesters: Address[]
  acceptSelfDeclared: boolean
  /** Count the attesters' groups too. It takes the place of one of the 16 attesters. */
  acceptAnonymous?: boolean
  blocklist: Did[]
  rules: Rule[]
}

export type Terms = Omit<Profile, 'blocklist'>

export const MAX_RULES = 64
export const MAX_ATTESTERS = 16
