// What `recv` takes from rooms: others' events since the agent joined, each handed over once.
import * as z from 'zod'
import type { RoomEvent } from '../../domains/messaging/rooms/check.js'
import type { Rooms } from '../../domains/messaging/rooms/client.js'
import { memberOf } from '../../domains/messaging/rooms/rules.js'
import type { RoomStore } from '../../domains/messaging/rooms/store.js'
import { storedName, storedViews } from '../../domains/messaging/rooms/view.js'
import type { Session } from '../../domains/messaging/session.js'
import { messageOf, systemCodeOf } from '../../foundation/errors.js'
import { tryJson } from '../../foundation/json/parse.js'
import { formatTime } from '../../foundation/text/duration.js'
import { firstFew } from './mailbox.js'

export const roomEvent = z.object({
  seq: z.int(),
  kind: z.string(),
  from: z.string().describe('The DID that signed it, checked here'),
  nick: z.string().nullable(),
  sent_at: z.string(),
  body: z.record(z.string(), z.unknown()),
})
export const roomEventOf = (event: RoomEvent): z.input<typeof roomEvent> => ({
  ...event,
  sent_at: formatTime(event.sentAt),
})

export const roomNews = z.object({
  room_events: z.array(roomEvent.extend({ room_id: z.string() })),
  room_problems: z
    .array(z.object({ room_id: z.string(), reason: z.string() }))
    .describe('Rooms that could not be read'),
})

export type RoomWatch = {
  /** Aborts once a room has news. */
  woken: AbortSignal
  stop(): void
  handOver(): z.input<typeof roomNews> & { more: boolean }
}
export type RoomFeed = (session: Session, wait: number) => Promise<RoomWatch>

/** `goneAt` is how far the room had been read when its host shut the agent out. It is left alone until that changes. */
const cursorSchema = z.object({ version: z.literal(1), seq: z.int(), goneAt: z.int().optional() })
type Followed = {
  roomId: string
  name: string
  seq: number
  readTo: number
  events: RoomEvent[]
  more?: boolean
  goneAt?: number
  problem?: string
}

const PAGE = 20
/** A host that hangs must not hold up the inbox. */
const FIRST_LOOK_MS = 5000

/** A cursor is saved only after its call has returned, so a crash can repeat an event, but not lose it. */
export function openRoomFeed(rooms: Rooms, store: RoomStore, onError: (error: unknown) => void): RoomFeed {
  const handedOver = new Map<string, number>()
  let saved: Promise<unknown> = Promise.resolve()

  function handOver(followed: Followed[]): ReturnType<RoomWatch['handOver']> {
    const fresh = followed.flatMap(({ roomId, name, events }) =>
      events
        .filter(({ seq }) => seq > (handedOver.get(name) ?? 0))
        .map((event) => ({ ...roomEventOf(event), room_id: roomId })),
    )
    const shown = firstFew(fresh, ({ body }) => body)
    for (const { roomId, name, seq: read, goneAt } of followed) {
      const left = fresh.slice(shown.length).find(({ room_id }) => room_id === roomId)
      const seq = left ? left.seq - 1 : read
      if (seq <= (handedOver.get(name) ?? 0) && goneAt === undefined) continue
      handedOver.set(name, seq)
      const save = (): Promise<void> => store.set(name, JSON.stringify({ version: 1, seq, goneAt })).catch(onError)
      saved = saved.then(() => new Promise(setImmediate)).then(save)
    }
    return {
      room_events: shown,
      room_problems: followed.flatMap(({ roomId, problem }) => (problem ? { room_id: roomId, reason: problem } : [])),
      more: shown.length < fresh.length || followed.some(({ more }) => more),
    }
  }

  return async (session, wait) => {
    const [woken, stopped] = [new AbortController(), new AbortController()]
    const { did } = session.signer
    const followed: Followed[] = []
    async function follow(room: Followed, seconds: number, signal: AbortSignal): Promise<void> {
      const deadline = Date.now() + seconds * 1000
      try {
        do {
          const left = Math.max(0, deadline - Date.now()) / 1000
          const {
            events,
            cursor,
            more,
            room: now,
          } = await rooms.log({ roomId: room.roomId, since: room.seq, limit: PAGE, wait: left, signal })
          Object.assign(room, { seq: cursor, readTo: now.seq, more, events: events.filter(({ from }) => from !== did) })
        } while (!room.events.length && (room.more || Date.now() < deadline))
      } catch (error) {
        if (stopped.signal.aborted) return
        room.problem = signal.aborted ? 'Its host is slow. Call again.' : messageOf(error)
        if (systemCodeOf(error) === 'NO_ROOM')
          Object.assign(room, { goneAt: room.readTo, problem: 'You were removed from it, or its host has deleted it.' })
      }
      if (room.events.length || room.goneAt) woken.abort()
    }

    await saved
    const looks = (await storedViews(session, store)).map(async ({ roomId, seq: readTo, state }) => {
      const name = storedName({ session, key: roomId.slice(0, 40) }, 'cursor')
      const cursor = cursorSchema.safeParse(tryJson((await store.get(name)) ?? '')).data
      if (cursor?.goneAt === readTo) return
      if (!cursor) handedOver.delete(name)
      const room: Followed = {
        roomId,
        name,
        readTo,
        seq: Math.max(cursor?.seq ?? 0, memberOf(state, did)?.joinedSeq ?? 0),
        events: [],
      }
      followed.push(room)
      await follow(room, 0, AbortSignal.timeout(FIRST_LOOK_MS))
      if (wait && !room.problem && !woken.signal.aborted) void follow(room, wait, stopped.signal)
    })
    await Promise.all(looks)
    return { woken: woken.signal, stop: () => stopped.abort(), handOver: () => handOver(followed) }
  }
}
