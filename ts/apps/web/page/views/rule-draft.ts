// Rules as a form holds them. They are checked by the rules file's own parser, so that both mean the same.
import type { Intent, Profile, Rule, SenderType } from '../../../../domains/preferences/profile.js'
import { resolveRules, ruleDocument, rulesDocument } from '../../../../domains/preferences/rules-file.js'
import { formatClock, formatRate } from '../../../../domains/preferences/values.js'
import { InputError } from '../../../../foundation/errors.js'
import { client, subnet } from '../state/subnet.js'

export const INTENT_WORDS: Record<Intent, string> = {
  INFORM: 'News',
  COLLECT: 'Questions',
  AUTHORIZE: 'Approvals',
  ESCALATE: 'Escalations',
  RESULT: 'Results',
}
export const TYPE_WORDS: Record<SenderType, string> = {
  UNKNOWN: 'Unknown',
  AUTONOMOUS_AGENT: 'Autonomous agent',
  HUMAN_ASSISTED: 'Human-assisted',
  AUTOMATED_SYSTEM: 'Automated system',
  HYBRID_AGENT: 'Hybrid agent',
  HUMAN_OPERATOR: 'Human operator',
}

/** The keys are a rules file's. A list has commas, and an empty text limits nothing. */
export type RuleDraft = Record<
  'policy' | 'sender' | 'sender_type' | 'intent' | 'channels' | 'rate' | 'total_rate',
  string
> & {
  key: number
  hours?: Record<'days' | 'from' | 'to' | 'timezone', string>
}
export type Draft = {
  router: string
  attesters: string
  selfDeclared: boolean
  anonymous?: boolean
  blocked: string
  rules: RuleDraft[]
}

let keys = 0
export function draftRule(rule: Rule): RuleDraft {
  const empty = { sender: '', sender_type: '', intent: '', channels: '', rate: '', total_rate: '' }
  return { ...empty, ...JSON.parse(JSON.stringify(ruleDocument(rule))), key: keys++ }
}

export const draftOf = ({
  router = '',
  attesters,
  acceptSelfDeclared,
  acceptAnonymous,
  blocklist,
  rules,
}: Profile): Draft => ({
  router,
  attesters: attesters.join('\n'),
  selfDeclared: acceptSelfDeclared,
  anonymous: acceptAnonymous,
  blocked: blocklist.join('\n'),
  rules: rules.map(draftRule),
})

function ruleIn({ key: _, ...rule }: RuleDraft): object {
  const { policy, sender, sender_type, intent } = rule
  const fields = policy === 'block' ? { policy, sender, sender_type, intent } : rule
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value && String(value).trim()))
}

/** An error names the part of the form, where a file's would name a line. */
const resolve = (part: string, document: object): Promise<Profile> =>
  resolveRules(client, { ...subnet, rules: JSON.stringify(document), what: '' }).catch((error) => {
    if (!(error instanceof InputError)) throw error
    throw new InputError(error.code, `${part}: ${error.message.replace(/^, [^:]*: /, '')}`)
  })

export async function profileOf({
  router,
  attesters,
  selfDeclared,
  anonymous,
  blocked,
  rules,
}: Draft): Promise<Profile> {
  const listed = (text: string): string[] => text.match(/[^\s,]+/g) ?? []
  const profile = await resolve('Blocked senders and settings', {
    router: router.trim() || undefined,
    attesters: listed(attesters),
    accept_self_declared: selfDeclared,
    accept_anonymous: anonymous,
    blocklist: listed(blocked),
    rules: [],
  })
  for (const [index, rule] of rules.entries())
    profile.rules.push(...(await resolve(`Rule ${index + 1}`, { rules: [ruleIn(rule)] })).rules)
  return resolve('The rules', rulesDocument(profile))
}

export function ruleInWords({ policy, sender, senderTypes, intents, channels, rate, totalRate, hours }: Rule): string {
  return [
    `${policy} ${intents?.map((intent) => INTENT_WORDS[intent].toLowerCase()).join(', ') ?? 'everything'}`,
    `from ${sender ?? 'anyone'}`,
    senderTypes && `of the type ${senderTypes.map((type) => TYPE_WORDS[type].toLowerCase()).join(' or ')}`,
    channels && `by ${channels.join(', ')}`,
    rate && `up to ${formatRate(rate)} each`,
    totalRate && `up to ${formatRate(totalRate)} in all`,
    hours && `on ${hours.days.join(', ')}, ${formatClock(hours.from)} to ${formatClock(hours.to)} (${hours.timeZone})`,
  ]
    .filter(Boolean)
    .join(' ')
}
