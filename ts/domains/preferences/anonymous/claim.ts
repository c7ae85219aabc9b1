// What an anonymous proof earns under a recipient's rules. The contract counts the format as no proof, so the
// rules are matched off chain. The router and `checkPermission` both decide here.
import { type Address, type Client, isAddressEqual } from 'viem'
import { parseDid } from '../../../foundation/identity/ids.js'
import { formatTime } from '../../../foundation/text/duration.js'
import { parseWord } from '../../../foundation/text/words.js'
import { INTENTS, type Intent, type Terms } from '../profile.js'
import { byRules, type Permission, readDecision, readTerms } from '../read.js'
import { isSignedRoot } from './group.js'
import { type AnonymousProof, type Parties, pseudonymOf, type SignedRoot } from './proof.js'

type Asked = Parties & { preferences: Address; intent: Intent; blockNumber?: bigint }

/** `proven` is the verdict if the membership proof holds. Without it, that check would change nothing. */
export type Claim = { otherwise: Permission; proven?: Permission }

/** Why the recipient takes no proof under this root, if so. */
export function faultOfRoot(terms: Terms, { attester, validUntil, root }: SignedRoot, now: number): string | undefined {
  if (!terms.acceptAnonymous) return 'the recipient has not set `accept_anonymous`'
  if (!terms.attesters.some((one) => isAddressEqual(one, attester))) return `the recipient does not trust ${attester}`
  if (!Number.isSafeInteger(validUntil)) return "the root's expiry is out of range"
  if (now > validUntil) return `the group's root expired at ${formatTime(validUntil)}`
  // The circuit gives this root to anyone who claims a path longer than its depth.
  return BigInt(root) === 0n ? "the group's root is zero" : undefined
}

/** Every check but the costly one. `now` is the later of the chain's clock and ours. */
export async function readClaim(
  client: Client,
  { preferences, blockNumber, to, from, intent }: Asked,
  proof: AnonymousProof,
  now: number,
  reading: Promise<Terms | null> = readTerms(client, { preferences, blockNumber, did: to }),
): Promise<Claim> {
  const asked = { preferences, blockNumber, to, from, intent }
  const pseudonym = pseudonymOf(proof)
  const [plain, masked, terms] = await Promise.all([
    readDecision(client, asked),
    readDecision(client, { ...asked, from: pseudonym }),
    reading,
  ])
  if (!terms || plain.reason === 'BLOCKLISTED') return { otherwise: plain }
  if (masked.reason === 'BLOCKLISTED') return { otherwise: masked }
  const ignored = (why: string): Permission => ({
    ...plain,
    explanation: `${plain.explanation} Its anonymous proof does not count: ${why}.`,
  })
  const fault = faultOfRoot(terms, proof, now)
  if (fault) return { otherwise: ignored(fault) }
  const proven = byRules(terms, proof.senderType, parseWord(intent, INTENTS, 'an intent'), [
    pseudonym,
    parseDid(from).did,
  ])
  // Refused whether or not the proof holds, so it is not checked, and its type does not count.
  if (!proven.permitted && !plain.permitted) return { otherwise: { ...proven, senderType: 'UNKNOWN' } }
  if (!(await isSignedRoot(client, preferences, proof, blockNumber)))
    return { otherwise: ignored("the group's root is not signed by its attester, for this subnet") }
  return { proven: { ...proven, pseudonym }, otherwise: ignored('it proves no membership for this key and recipient') }
}
