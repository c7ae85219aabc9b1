import { stringify } from 'yaml'
import { INTENTS, type Profile, type Rule, SENDER_TYPES } from './profile.js'
import { ruleDocument } from './rules-file.js'

export const describeRule = (rule: Rule): string =>
  stringify(ruleDocument(rule), { collectionStyle: 'flow', lineWidth: 0 }).trim()

/** A warning for each rule that can never match. */
export function deadRules({ rules, blocklist, attesters, acceptSelfDeclared }: Profile): string[] {
  const provable = attesters.length || acceptSelfDeclared ? SENDER_TYPES : (['UNKNOWN'] as const)
  return rules.flatMap(({ sender, senderTypes, intents = [...INTENTS] }, index) => {
    const never = `Rule ${index + 1} can never match`
    const types = provable.filter((type) => senderTypes?.includes(type) ?? true)
    if (sender && blocklist.includes(sender)) return [`${never}: its sender is on the blocklist.`]
    if (types.length === 0) return [`${never}: with no attesters, every sender's type is UNKNOWN.`]
    const earlier = rules.slice(0, index).filter((rule) => !rule.sender || rule.sender === sender)
    const covered = types.every((type) =>
      intents.every((intent) =>
        earlier.some((rule) => (rule.senderTypes?.includes(type) ?? true) && (rule.intents?.includes(intent) ?? true)),
      ),
    )
    return covered ? [`${never}: earlier rules decide all its cases.`] : []
  })
}

function linesOf(profile: Profile | null, describe: typeof describeRule): string[] {
  if (!profile) return []
  return [
    `router ${profile.router ?? 'none'}`,
    `self-declared types ${profile.acceptSelfDeclared ? 'count' : 'do not count'}`,
    ...(profile.acceptAnonymous ? ["anonymous members of the attesters' groups count"] : []),
    ...profile.attesters.map((attester) => `attester ${attester}`),
    ...profile.blocklist.map((did) => `blocked ${did}`),
    ...profile.rules.map((rule, index) => `rule ${index + 1}: ${describe(rule)}`),
  ]
}

/** What goes, marked `-`, and what comes, marked `+`. */
export function profileChanges(before: Profile | null, after: Profile, describe = describeRule): string[] {
  const [old, next] = [new Set(linesOf(before, describe)), new Set(linesOf(after, describe))]
  return [
    ...[...old].filter((line) => !next.has(line)).map((line) => `- ${line}`),
    ...[...next].filter((line) => !old.has(line)).map((line) => `+ ${line}`),
  ]
}
