// How a host shares out a room's space, and bounds that of all rooms. Readers don't check this, so it can change
// without voiding a stored log.
import type { ReadEvent } from '../../../domains/messaging/rooms/event.js'
import {
  MAX_ARTIFACTS,
  MAX_MEMBERS,
  MAX_VERSIONS,
  type RoomState,
  versionsIn,
} from '../../../domains/messaging/rooms/rules.js'
import { HttpRefusal } from '../refusal.js'
import type { Sql } from '../storage/database.js'
import type { Usage } from './standings.js'
import type { RoomLimits, StoredRoom } from './stored.js'

/** The part of each limit that one member may use, other than the creator. */
export const MEMBER_SHARE = 1 / 2
/** The part of each limit that is kept for the creator. */
const CREATOR_RESERVE = 1 / 10
const TOTAL_FRESH_MS = 1000

export const USAGE_KINDS = ['events', 'bytes', 'names', 'versions'] as const
const WORDS = { events: 'events', bytes: 'bytes', names: 'artifacts', versions: 'versions of artifacts' }

/** What an event adds to a room that is in `state` before it. */
export function usageOf(state: RoomState | undefined, { text, event }: ReadEvent): Usage {
  const bytes = Buffer.byteLength(text)
  if (event.kind !== 'artifact') return { events: 1, bytes, names: 0, versions: 0 }
  const isNew = !state?.artifacts.some(({ name }) => name === event.body.name)
  return { events: 1, bytes: bytes + event.body.size, names: Number(isNew), versions: 1 }
}

function shareUsed(share: number, what: string): HttpRefusal {
  const why = `One member may have ${share} ${what} in a room, and this would take you past that.`
  return new HttpRefusal(409, 'SHARE_USED', `${why} Ask its creator to make space, or start another room.`)
}

/** Refuses an event that the room, or its author's share of the room, has no space for. `own` is the author's usage. */
export function requireSpace(limits: RoomLimits, room: StoredRoom | undefined, read: ReadEvent, own: Usage): void {
  const { state, seq = 0, bytes = 0 } = room ?? {}
  const { from, kind } = read.event
  const isCreator = !state || state.creator === from
  const used = { events: seq, bytes, names: state?.artifacts.length ?? 0, versions: state ? versionsIn(state) : 0 }
  const adds = usageOf(state, read)
  const most = { events: limits.events, bytes: limits.bytes, names: MAX_ARTIFACTS, versions: MAX_VERSIONS }

  for (const what of USAGE_KINDS.filter((one) => adds[one] > 0)) {
    const reserve = Math.ceil(most[what] * CREATOR_RESERVE)
    // Readers hold a log to the limits of artifacts, so that reserve is part of the limit. The others come on top,
    // as far as other members took the space, which also frees the creator of a room that is full already.
    const isFixed = what === 'names' || what === 'versions'
    const forCreator = isFixed ? most[what] : most[what] + Math.min(reserve, Math.max(0, used[what] - own[what]))
    const forMembers = isFixed ? most[what] - reserve : most[what]
    const limit = isCreator ? forCreator : forMembers
    if (used[what] + adds[what] > limit) {
      const mend = what === 'events' ? 'Export it, and start another.' : 'Its creator can erase artifacts.'
      throw new HttpRefusal(409, 'ROOM_FULL', `The room is full at ${limit} ${WORDS[what]}. ${mend}`)
    }
    const share = Math.ceil(most[what] * MEMBER_SHARE)
    if (!isCreator && own[what] + adds[what] > share) throw shareUsed(share, WORDS[what])
  }

  const seats = MAX_MEMBERS * MEMBER_SHARE
  if (kind === 'invite' && !isCreator && state.invited.filter(({ by }) => by === from).length >= seats)
    throw shareUsed(seats, 'open invitations')
}

const ROOM_BYTES = 'select coalesce(sum(bytes), 0) from rooms'
/** Pieces are stored as base64. */
const UNFINISHED_BYTES =
  'select coalesce(sum(octet_length(data)), 0) * 3 / 4 from room_pieces where forget_at is not null'
/** What counts against the limit of all rooms. */
export const TOTAL_BYTES = `select (${ROOM_BYTES}) + (${UNFINISHED_BYTES})`

const allRoomsFull = (): HttpRefusal =>
  new HttpRefusal(
    409,
    'ROOMS_FULL',
    'It has no space left for rooms. Delete a room or erase artifacts, or ask its operator to raise --room-total.',
  )

async function bytesOf(sql: Sql, query: string, params: unknown[] = []): Promise<number> {
  const [row] = await sql<{ bytes: string }>(`select (${query})::text as bytes`, params)
  return Number(row?.bytes)
}

/** Refuses an upload of `size` bytes that all rooms and other unfinished uploads leave no space for. */
export async function requireUploadSpace(sql: Sql, { total }: RoomLimits, upload: string, size: number): Promise<void> {
  const others = `select (${ROOM_BYTES}) + (${UNFINISHED_BYTES} and upload <> $1)`
  if ((await bytesOf(sql, others, [upload])) + size > total) throw allRoomsFull()
}

export type Total = {
  /** Called at the start of each batch. */
  refresh(sql: Sql): Promise<void>
  require(bytes: number): void
  add(bytes: number): void
}

/** The bytes of all rooms. They are summed once a second, and for every batch when they are near the limit. */
export function trackTotal({ total }: RoomLimits): Total {
  let used = 0
  let readAt = 0
  return {
    async refresh(sql) {
      if (Date.now() - readAt < TOTAL_FRESH_MS && used < total / 2) return
      used = await bytesOf(sql, ROOM_BYTES)
      readAt = Date.now()
    },
    require(bytes) {
      if (used + bytes > total) throw allRoomsFull()
    },
    add(bytes) {
      used += bytes
    },
  }
}
