import type { RoomEvent } from '../../../../domains/messaging/rooms/check.js'

/** The `seq` of each `remove` that withdrew an invitation, and removed no member. `events` is the log from its start. */
export function withdrawalsIn(events: readonly RoomEvent[]): Set<number> {
  const invited = new Map<string, string>()
  const withdrawals = new Set<number>()
  for (const { seq, kind, from, body } of events) {
    if (kind === 'invite') invited.set(body.did, from)
    if (kind === 'join') invited.delete(from)
    if (kind !== 'remove') continue
    if (invited.delete(body.did)) withdrawals.add(seq)
    // A removed member's invitations go with them.
    else for (const [did, by] of invited) if (by === body.did) invited.delete(did)
  }
  return withdrawals
}
