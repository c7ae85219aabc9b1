// Deletes the bytes of an artifact that its room's creator has erased.
import { type EventOf, uploadOf } from '../../../domains/messaging/rooms/event.js'
import type { RoomArtifact } from '../../../domains/messaging/rooms/rules.js'
import type { Sql } from '../storage/database.js'
import type { Standings } from './standings.js'

type Logged = { room: string; seq: number; event: string }
export type Erasure = {
  room: string
  name: string
  /** The room's artifacts before the erasure. */
  artifacts: readonly RoomArtifact[]
  /** Entries of the same batch, which are not in the database yet. */
  unsaved: readonly Logged[]
}

/** Gives the space back to the versions' authors, and returns how many bytes that is. */
export async function eraseArtifact(sql: Sql, standings: Standings, erasure: Erasure): Promise<number> {
  const { room, name, artifacts, unsaved } = erasure
  const seqs = artifacts.flatMap((artifact) => artifact.seqs)
  const saved = await sql<Logged>('select event from room_events where room = $1 and seq = any($2::bigint[])', [
    room,
    seqs,
  ])
  const versions = [...saved, ...unsaved.filter((row) => row.room === room && seqs.includes(row.seq))].map(
    (row): EventOf<'artifact'> => JSON.parse(row.event),
  )
  const erased = versions.filter(({ body }) => body.name === name)
  // An author's equal bytes are stored once, and stay while another artifact has them.
  const uploads = new Set(erased.map(({ from, body }) => uploadOf(from, body.sha256)))
  for (const { from, body } of versions) if (body.name !== name) uploads.delete(uploadOf(from, body.sha256))
  await sql('delete from room_pieces where room = $1 and upload = any($2::text[])', [room, [...uploads]])

  for (const { from, body } of erased) {
    // An artifact from before shares were counted is in nobody's usage.
    const author = await standings.of({ room, did: from })
    author.bytes = Math.max(0, author.bytes - body.size)
    author.versions = Math.max(0, author.versions - 1)
    if (body.version === 1) author.names = Math.max(0, author.names - 1)
  }
  return erased.reduce((sum, { body }) => sum + body.size, 0)
}
