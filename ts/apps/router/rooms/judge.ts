// Whether a host takes an event.
import { MAX_SKEW } from '../../../domains/messaging/envelope.js'
import { isAuthentic, type ReadEvent, readEvent } from '../../../domains/messaging/rooms/event.js'
import { applyEvent, mayJoin, memberOf, type RoomState } from '../../../domains/messaging/rooms/rules.js'
import { InputError, RefusedError } from '../../../foundation/errors.js'
import { unixNow } from '../../../foundation/text/duration.js'
import type { Context } from '../context.js'
import { HttpRefusal } from '../refusal.js'
import { noRoom, type StoredRoom } from './stored.js'

export async function requireAuthentic(value: unknown): Promise<ReadEvent> {
  const read = readEvent(value)
  if (await isAuthentic(read)) return read
  throw new HttpRefusal(401, 'BAD_SIGNATURE', "The event is not signed by its author's own key.")
}

export function requireRecent({ event }: ReadEvent): void {
  // An artifact's event is signed before its upload, which may be slow.
  const age = unixNow() - event.timestamp
  if (age < -MAX_SKEW || age > (event.kind === 'artifact' ? 3600 : MAX_SKEW))
    throw new InputError(
      'BAD_TIMESTAMP',
      "The event's time is too far from the router's. Check your clock, and sign again.",
    )
}

export const sizeOf = ({ text, event }: ReadEvent): number =>
  Buffer.byteLength(text) + (event.kind === 'artifact' ? event.body.size : 0)

export function requireKnown(room: StoredRoom | undefined, { event }: ReadEvent): void {
  if (event.kind !== 'create' && !(room && (memberOf(room.state, event.from) || mayJoin(room.state, event.from))))
    throw noRoom()
}

/** The state after the event, which changes the room's own in place. */
export function judge({ rooms: limits }: Context, room: StoredRoom | undefined, read: ReadEvent): RoomState {
  const { event } = read
  requireKnown(room, read)
  const { seq = 0, bytes = 0 } = room ?? {}
  const windsDown =
    ['leave', 'remove'].includes(event.kind) || (event.kind === 'status' && event.body.status === 'closed')
  if (!windsDown && (seq >= limits.events || bytes + sizeOf(read) > limits.bytes))
    throw new HttpRefusal(
      409,
      'ROOM_FULL',
      `A room holds ${limits.events} events and ${limits.bytes} bytes. Export it, and start another.`,
    )
  try {
    return applyEvent(room?.state, event, seq + 1)
  } catch (error) {
    throw error instanceof RefusedError ? new HttpRefusal(409, error.code, error.message) : error
  }
}
