// An artifact's bytes come in pieces, each with the signed event that will name them. They are kept once it is added.
import { createHash } from 'node:crypto'
import type { BodyOf } from '../../../domains/messaging/api.js'
import { type EventOf, PIECE_BYTES, piecesIn, uploadOf } from '../../../domains/messaging/rooms/event.js'
import { InputError } from '../../../foundation/errors.js'
import type { Context } from '../context.js'
import { HttpRefusal } from '../refusal.js'
import { lockNames, type Sql } from '../storage/database.js'
import { judge, requireAuthentic, requireRecent } from './judge.js'
import { findRooms } from './stored.js'

const UNFINISHED_MS = 3_600_000
/** Four artifacts of the largest size. */
const MAX_UNFINISHED = 800
const AT_ONCE = 16

export async function putPiece(context: Context, body: BodyOf<'putPiece'>): Promise<void> {
  const read = await requireAuthentic(body.event)
  const { event, room } = read
  const { index } = body
  const bytes = Buffer.from(body.data, 'base64')
  if (
    event.kind !== 'artifact' ||
    !bytes.length ||
    bytes.length !== Math.min(PIECE_BYTES, event.body.size - index * PIECE_BYTES)
  )
    throw new InputError('BAD_PIECE', `Give an artifact's event, and its bytes in pieces of ${PIECE_BYTES}.`)
  requireRecent(read)
  const upload = uploadOf(event.from, event.body.sha256)
  await context.database.transaction(async (sql) => {
    await lockNames(sql, [`room ${room}`])
    judge(context, (await findRooms(sql, [room])).get(room), read)
    const unfinished = `select from room_pieces where room = $1 and upload <> $2 and forget_at is not null offset $3 limit 1`
    if ((await sql(unfinished, [room, upload, MAX_UNFINISHED - piecesIn(event.body.size)])).length)
      throw new HttpRefusal(
        409,
        'TOO_MANY_UPLOADS',
        'The room has 100 MiB of unfinished uploads. They lapse in an hour.',
      )
    await sql(
      `insert into room_pieces values ($1, $2, $3, $4, $5) on conflict (room, upload, index)
       do update set data = excluded.data, forget_at = excluded.forget_at where room_pieces.forget_at is not null`,
      [room, upload, index, bytes.toString('base64'), Date.now() + UNFINISHED_MS],
    )
  })
}

/** Whether the pieces make up the artifact. If so, they are kept. */
export async function keepPieces(sql: Sql, room: string, { from, body }: EventOf<'artifact'>): Promise<boolean> {
  const [own, count] = [[room, uploadOf(from, body.sha256)], piecesIn(body.size)]
  const hash = createHash('sha256')
  let size = 0
  for (let first = 0; first < count; first += AT_ONCE) {
    const pieces = await sql<{ data: string }>(
      'select data from room_pieces where room = $1 and upload = $2 and index >= $3 and index < $4 order by index for update',
      [...own, first, Math.min(first + AT_ONCE, count)],
    )
    for (const { data } of pieces) {
      const bytes = Buffer.from(data, 'base64')
      hash.update(bytes)
      size += bytes.length
    }
  }
  if (size !== body.size || hash.digest('hex') !== body.sha256) return false
  await sql('update room_pieces set forget_at = null where room = $1 and upload = $2 and index < $3', [...own, count])
  return true
}
