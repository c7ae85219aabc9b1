// Anyone who kept a deleted room's signed events could post them again, for as long as its `create` counts as recent.
import { MAX_SKEW } from '../../../domains/messaging/envelope.js'
import { HttpRefusal } from '../refusal.js'
import type { Sql } from '../storage/database.js'
import { isAnySeen, markSeen } from '../storage/seen.js'

/** A `create` may be dated MAX_SKEW ahead, and is recent until the end of the second MAX_SKEW after that. */
const REMEMBER_MS = (2 * MAX_SKEW + 1) * 1000

const keyOf = (room: string): string => `deleted room ${room}`

export function rememberDeleted(sql: Sql, room: string): Promise<void> {
  return markSeen(sql, [keyOf(room)], Date.now() + REMEMBER_MS)
}

export async function requireNotDeleted(sql: Sql, room: string): Promise<void> {
  if (await isAnySeen(sql, [keyOf(room)]))
    throw new HttpRefusal(404, 'NO_ROOM', 'Its creator has deleted that room. Create a new room.')
}
