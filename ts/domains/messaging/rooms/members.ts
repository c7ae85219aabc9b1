import { RefusedError } from '../../../foundation/errors.js'
import type { Did } from '../../../foundation/identity/ids.js'
import { excerpt } from '../../../foundation/text/printable.js'
import { MAX_TTL } from '../envelope.js'
import { isAccepted, type SendResult, send } from '../send.js'
import { didOf, requireListed } from '../session.js'
import { invitationOf } from './rules.js'
import { catchUp, type Visit } from './view.js'
import { post } from './write.js'

/** A member's nickname comes before a registered name, but never stands in for an address or a key. */
export async function partyIn(visit: Visit, id: string): Promise<Did> {
  const { members } = (await catchUp(visit)).view.state
  return members.find(({ nick }) => nick === id.replace(/^@/, ''))?.did ?? didOf(visit.session, id)
}

/** Members choose nicknames and only the creator gives roles, so a role comes first. `@` asks for a nickname. */
export async function workerIn(visit: Visit, id: string): Promise<Did> {
  const others = (await catchUp(visit)).view.state.members.filter(({ did }) => did !== visit.session.signer.did)
  const [holder] = others.filter(({ roles }) => roles.includes(id)).sort((a, b) => a.tasks - b.tasks)
  const member = holder ?? others.find(({ nick, did }) => nick === id.replace(/^@/, '') || did === id)
  if (member) return member.did
  throw new RefusedError(
    'NO_MEMBER',
    `No other member has the nickname or role "${excerpt(id)}". See \`humreg room show\`.`,
  )
}

/** The log comes first, so that an invitee who joins at once is let in. One that can't be delivered is withdrawn. */
export async function invite(visit: Visit, to: string, roles: string[]): Promise<SendResult & { roomId: string }> {
  const { session, roomId } = visit
  const did = await didOf(session, to)
  await requireListed(session, did)
  const { state } = (await catchUp(visit)).view
  const earlier = invitationOf(state, did)
  const changes = earlier && roles.length > 0 && String(roles) !== String(earlier.roles)
  const withdraw = (): Promise<unknown> => post(visit, { kind: 'remove', body: { did } })
  if (changes && state.creator === session.signer.did) await withdraw()
  if (!earlier || changes) await post(visit, { kind: 'invite', body: { did, roles } })

  const body = `You are invited to the room "${state.topic}". To join: humreg room join ${roomId}`
  const payload = { subject: 'Invitation to a room', body, room: { roomId } }
  const result = await send(session, { to: did, ttl: MAX_TTL, payload }).catch(async (error) => {
    if (!earlier && error instanceof RefusedError) await withdraw()
    throw error
  })
  if (!earlier && !isAccepted(result)) await withdraw()
  return { ...result, roomId }
}
