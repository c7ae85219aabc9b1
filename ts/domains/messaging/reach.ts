// Whether a message would reach a party's inbox, found out without sending one.
import { findKey } from './sealing/keys.js'
import { didOf, noRouter, permissionFor, requireListed, routerOf, type Session } from './session.js'

export type InboxRefusal = { reason: string; explanation: string }

export async function checkInbox(session: Session, id: string): Promise<InboxRefusal | null> {
  const to = await didOf(session, id)
  await requireListed(session, to)
  const { permitted, opensAt, reason, explanation, rule } = await permissionFor(session, to)
  // Outside the recipient's hours, a message waits at its router.
  if (!permitted && opensAt === null) return { reason, explanation }

  const router = await routerOf(session, to)
  if (!router) throw noRouter(to)
  const isSealed = Boolean((await findKey(session, router, to)).record?.key)
  // A sealed message waits in the inbox also where the rule names only texts or email.
  const reachesInbox = (channel: string): boolean => channel === 'inbox' || (isSealed && channel !== 'webhook')
  if (!rule?.channels?.length || rule.channels.some(reachesInbox)) return null
  return { reason: 'NO_CHANNEL', explanation: "The recipient's rule keeps this sender's messages out of its inbox." }
}
