import { InputError } from '../../../foundation/errors.js'
import type { Did } from '../../../foundation/identity/ids.js'
import { parseWord } from '../../../foundation/text/words.js'
import { callRouter } from '../call.js'
import type { SendResult } from '../send.js'
import { linkTo, ownRouter, type Session } from '../session.js'
import { type ArtifactVersion, eraseArtifact, getArtifact, type PutArtifactOptions, putArtifact } from './artifacts.js'
import { type Room, type RoomEvent, shownEvent, shownRoom } from './check.js'
import { type EventOf, ROOM_STATUSES, type RoomStatus } from './event.js'
import { exportRoom, type RoomExport } from './export.js'
import { hostedRooms, type RoomSummary, rememberedRooms, roomsAtHome } from './list.js'
import { invite, partyIn, remove, workerIn } from './members.js'
import { diskStore, memoryStore, type RoomStore } from './store.js'
import { catchUp, discard, forget, type Visit, visitOf } from './view.js'
import { type CreateRoomOptions, createRoom, joinRoom, needsNewerHost, type Posted, post } from './write.js'

type InRoom = { roomId: string }

export type RoomLogOptions = InRoom & {
  /** The last `seq` that you have. The default is 0. */
  since?: number
  /** How many seconds to wait for a first event. */
  wait?: number
  /** The default is 1,000. */
  limit?: number
  signal?: AbortSignal
}

/** `cursor` is the next call's `since`. `room` is as of the newest event, which may be beyond this page. */
export type RoomLog = { events: RoomEvent[]; cursor: number; more: boolean; room: Room }

export const storeOf = ({ roomStore, stateDir }: { roomStore?: RoomStore; stateDir?: string }): RoomStore =>
  roomStore ?? (stateDir === undefined ? memoryStore() : diskStore(stateDir))

/** One party's side of its rooms, as `ChiClient.rooms`. Every read checks the log, and throws where a host has lied. */
export class Rooms {
  readonly #session: () => Promise<Session>
  readonly #store: RoomStore
  readonly #turns = new Map<string, Promise<unknown>>()

  constructor(session: () => Promise<Session>, store: RoomStore) {
    this.#session = session
    this.#store = store
  }

  async #visit(roomId: string): Promise<Visit> {
    return visitOf(await this.#session(), this.#store, roomId)
  }

  /** An author's events are numbered, so its writes to a room take turns. */
  async #write<Result>(roomId: string, work: (visit: Visit) => Promise<Result>): Promise<Result> {
    const run = async (): Promise<Result> => work(await this.#visit(roomId))
    const turn = (this.#turns.get(roomId) ?? Promise.resolve()).then(run, run)
    this.#turns.set(roomId, turn)
    return turn.finally(() => this.#turns.get(roomId) === turn && this.#turns.delete(roomId))
  }

  /** Makes a room on your own router. */
  async create(options: CreateRoomOptions): Promise<Posted> {
    return createRoom(await this.#session(), this.#store, options)
  }

  /** A refusal by the invitee's rules is a result, not an error. Only the creator gives roles. */
  invite({ roomId, to, roles = [] }: InRoom & { to: string; roles?: string[] }): Promise<SendResult & InRoom> {
    return this.#write(roomId, (visit) => invite(visit, to, roles))
  }

  join({ roomId, nick }: InRoom & { nick?: string }): Promise<Posted> {
    return this.#write(roomId, (visit) => joinRoom(visit, nick))
  }

  leave({ roomId }: InRoom): Promise<Posted> {
    return this.#write(roomId, async (visit) => {
      const posted = await post(visit, { kind: 'leave', body: {} })
      await discard(visit)
      return posted
    })
  }

  /** As the creator, has the host delete the room with its log and artifacts, for good. Only an export keeps it. */
  delete({ roomId }: InRoom): Promise<InRoom> {
    return this.#write(roomId, async (visit) => {
      const call = { params: { room: visit.key }, signer: visit.session.signer }
      await callRouter(visit.host, 'deleteRoom', call).catch(needsNewerHost('NO_ROUTE', 'delete a room'))
      await discard(visit)
      return { roomId: visit.roomId }
    })
  }

  /** Removes and bars a member, also one who has left, or withdraws an invitation. `member` is a nickname or any id. */
  remove({ roomId, member }: InRoom & { member: string }): Promise<Posted> {
    return this.#write(roomId, (visit) => remove(visit, member))
  }

  /** Replaces a member's roles. */
  setRoles({ roomId, member, roles }: InRoom & { member: string; roles: string[] }): Promise<Posted> {
    return this.#write(roomId, async (visit) =>
      post(visit, { kind: 'roles', body: { did: await partyIn(visit, member), roles } }),
    )
  }

  say({ roomId, text }: InRoom & { text: string }): Promise<Posted> {
    return this.#write(roomId, (visit) => post(visit, { kind: 'message', body: { text } }))
  }

  /** A closed room always has a reason: `unspecified`, unless you give one. */
  async setStatus(options: InRoom & { status: RoomStatus; reason?: string }): Promise<Posted> {
    const status = parseWord(options.status, ROOM_STATUSES, "a room's status")
    const { roomId, reason = status === 'closed' ? 'unspecified' : undefined } = options
    return this.#write(roomId, (visit) => post(visit, { kind: 'status', body: { status, reason } }))
  }

  /** Writes an artifact's next version. */
  put({ roomId, ...options }: InRoom & PutArtifactOptions): Promise<ArtifactVersion> {
    return this.#write(roomId, (visit) => putArtifact(visit, options))
  }

  /** As the creator, has the host delete the bytes of every version of an artifact, which frees its name and space. */
  erase({ roomId, name }: InRoom & { name: string }): Promise<Posted> {
    return this.#write(roomId, (visit) => eraseArtifact(visit, name))
  }

  /** An artifact's newest version, or an earlier one, checked against the hash that its author signed. */
  async get(options: InRoom & { name: string; version?: number }): Promise<ArtifactVersion & { content: Uint8Array }> {
    return getArtifact(await this.#visit(options.roomId), options.name, options.version)
  }

  async log({ roomId, since = 0, limit = 1000, wait = 0, signal }: RoomLogOptions): Promise<RoomLog> {
    if (!(Number.isSafeInteger(since) && since >= 0 && Number.isSafeInteger(limit) && limit >= 1 && wait >= 0))
      throw new InputError('BAD_NUMBER', 'Give a `since` and a `wait` of 0 or more, and a `limit` of 1 or more.')
    const visit = await this.#visit(roomId)
    const { view, found } = await catchUp(visit, { since, limit, wait, signal })
    const cursor = since + found.length
    const events = found.map(({ entry, read }) => shownEvent(view.state, entry, read))
    return { events, cursor, more: cursor < view.seq, room: shownRoom(visit.roomId, view) }
  }

  async show({ roomId }: InRoom): Promise<Room> {
    const visit = await this.#visit(roomId)
    return shownRoom(visit.roomId, (await catchUp(visit)).view)
  }

  /** Your rooms on your own router, and those elsewhere that this store has read. */
  async list(): Promise<RoomSummary[]> {
    const session = await this.#session()
    const home = await roomsAtHome(session)
    const remembered = await rememberedRooms(session, this.#store)
    return [...(home?.rooms ?? []), ...remembered.filter(({ roomId }) => roomId.slice(41) !== home?.router)]
  }

  /** The first 10,000 open rooms of a router. The default is your own. */
  async listOpen({ router }: { router?: string } = {}): Promise<RoomSummary[]> {
    const session = await this.#session()
    return hostedRooms(session, router === undefined ? await ownRouter(session) : linkTo(session, router), 'openRooms')
  }

  /** One file with the whole log and every artifact, for `verifyRoomExport`. */
  async export({ roomId }: InRoom): Promise<RoomExport> {
    return exportRoom(await this.#visit(roomId))
  }

  /** Drops what this store has checked of a room, so that the next read takes the host's log anew. */
  async forget({ roomId }: InRoom): Promise<void> {
    return forget(await this.#visit(roomId))
  }

  /** The other member with that role, nickname or id. Of a role's holders, it is the one you gave the fewest tasks. */
  async findWorker({ roomId, to }: InRoom & { to: string }): Promise<Did> {
    return workerIn(await this.#visit(roomId), to)
  }

  /** Shows a task's step in the room. The task functions call it. */
  noteTask({ roomId, ...body }: InRoom & EventOf<'task'>['body']): Promise<Posted> {
    return this.#write(roomId, (visit) => post(visit, { kind: 'task', body }))
  }
}
