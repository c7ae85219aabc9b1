// An idempotency key makes a repeated command act once. The key's row has how far the first try got.

import { InputError } from '../errors.js'
import { stringifyJson } from '../json/stringify.js'
import { hashOf } from '../text/keccak.js'
import { excerpt } from '../text/printable.js'
import type { Database } from './database.js'
import { withLock } from './locks.js'
import { openStore, type StoreOptions } from './store.js'
import type { Tables } from './tables.js'

export type IdempotencyOptions = {
  /** Up to 255 characters of your choice. The same call with the same key acts once, and gives its first outcome again. */
  idempotencyKey?: string
}

export type KeyedCall = {
  /** Whose key it is, and for which kind of command. */
  scope: string
  key: string
  /** What is asked for, as JSON. The key can't be used for anything else. */
  request: unknown
}

/** What earlier tries saved, and the way to save more. `name` stands for the key in other tables. */
export type Progress<Saved> = {
  name: string
  database: Database
  saved: Saved | undefined
  bytes: Uint8Array | undefined
  save(saved: Saved, bytes?: Uint8Array): Promise<void>
}

const TABLES: Tables = {
  name: 'idempotency',
  migrations: [
    [
      'create table idempotency_keys (name text primary key, request text not null, at bigint not null, saved text, bytes bytea)',
      'create index idempotency_keys_by_age on idempotency_keys (at)',
    ],
  ],
}

const KEPT_MS = 30 * 86_400_000
const MAX_KEY_LENGTH = 255

type Row = { request: string; saved: string | null; bytes: Uint8Array | null }

/** Runs `work` while no other call has this key. The key is bound to its request once `work` saves anything. */
export async function withKey<Saved, Result>(
  options: StoreOptions,
  { scope, key, request }: KeyedCall,
  work: (progress: Progress<Saved>) => Promise<Result>,
): Promise<Result> {
  if (typeof key !== 'string' || !key.trim() || key.length > MAX_KEY_LENGTH)
    throw new InputError('BAD_IDEMPOTENCY_KEY', `An idempotency key is text of 1 to ${MAX_KEY_LENGTH} characters.`)
  const database = await openStore(options, TABLES)
  const name = hashOf(JSON.stringify([scope.toLowerCase(), key]))
  const fingerprint = hashOf(stringifyJson(request))

  const save = (saved: Saved, bytes?: Uint8Array): Promise<void> =>
    database.transaction(async (sql) => {
      await sql.run('delete from idempotency_keys where at < $1', [Date.now() - KEPT_MS])
      await sql.run(
        `insert into idempotency_keys values ($1, $2, $3, $4, $5)
         on conflict (name) do update set at = $3, saved = $4, bytes = $5`,
        [name, fingerprint, Date.now(), stringifyJson(saved), bytes],
      )
    })

  return withLock(database, name, async () => {
    const [row] = await database.all<Row>('select request, saved, bytes from idempotency_keys where name = $1', [name])
    if (row && row.request !== fingerprint)
      throw new InputError(
        'IDEMPOTENCY_KEY_REUSED',
        `The idempotency key "${excerpt(key)}" was used for another request, so nothing was done. Use a new key for each new request.`,
      )
    const saved = row?.saved ? JSON.parse(row.saved) : undefined
    return work({ name, database, saved, bytes: row?.bytes ?? undefined, save })
  })
}
