// Lets one call at a time, among all processes, work on one thing.

import { UnavailableError } from '../errors.js'
import { pause } from '../net/pause.js'
import { randomHex } from '../text/hex.js'
import type { Database, Transaction } from './database.js'

const WAIT_MS = 300_000
const queues = new WeakMap<Database, Map<string, Promise<unknown>>>()

/** Whether a running call has the row called `name`, which names `holder` as its session. */
export async function isHeld(
  database: Database,
  sql: Transaction,
  name: string,
  holder: string | null,
): Promise<boolean> {
  if (database.working.has(name)) return true
  return holder !== null && holder !== database.session && sql.isAlive(holder)
}

type LockRow = { name: string; holder: string }

const jobRows = (sql: Transaction, name: string): Promise<LockRow[]> =>
  sql.all('select name, holder from locks where name like $1', [`${name} %`])

const isLive = async ({ session }: Database, sql: Transaction, { holder }: LockRow): Promise<boolean> =>
  holder === session || sql.isAlive(holder)

async function tryLock(database: Database, name: string): Promise<boolean> {
  const take = async (sql: Transaction): Promise<boolean> => {
    const [row] = await sql.all<{ holder: string }>('select holder from locks where name = $1', [name])
    if (row && row.holder !== database.session && (await sql.isAlive(row.holder))) return false
    await sql.run('insert into locks values ($1, $2) on conflict (name) do update set holder = $2', [
      name,
      database.session,
    ])
    return true
  }
  // A power cut ends every holder, so a lock need not outlast one.
  return database.transaction(take, { durable: false })
}

async function unlock(database: Database, name: string): Promise<void> {
  database.working.delete(`lock ${name}`)
  const release = (sql: Transaction): Promise<number> =>
    sql.run('delete from locks where name = $1 and holder = $2', [name, database.session])
  // If this fails, the lock is free again once this process takes it anew or ends.
  await database.transaction(release, { durable: false }).catch(() => undefined)
}

async function lockAndRun<Result>(database: Database, name: string, work: () => Promise<Result>): Promise<Result> {
  const deadline = performance.now() + WAIT_MS
  for (let wait = 2; !(await tryLock(database, name)); wait = Math.min(2 * wait, 100)) {
    if (performance.now() > deadline)
      throw new UnavailableError('LOCKED', 'Another process is still working on this. Try again later.')
    await pause(wait)
  }
  database.working.add(`lock ${name}`)
  try {
    return await work()
  } finally {
    await unlock(database, name)
  }
}

/** Runs `work` while no other call or process has the lock `name`. A killed holder's lock is free at once. */
export function withLock<Result>(database: Database, name: string, work: () => Promise<Result>): Promise<Result> {
  const queue = queues.get(database) ?? new Map<string, Promise<unknown>>()
  queues.set(database, queue)

  const result = (queue.get(name) ?? Promise.resolve()).then(() => lockAndRun(database, name, work))
  const tail: Promise<unknown> = result
    .catch(() => undefined)
    .then(() => queue.get(name) === tail && queue.delete(name))
  queue.set(name, tail)
  return result
}

/** Shows other processes that this one does the job called `name`, until the function that it gives is called. */
export async function announceJob(database: Database, name: string): Promise<() => Promise<void>> {
  const own = `${name} ${randomHex(8)}`
  const enter = async (sql: Transaction): Promise<void> => {
    for (const row of await jobRows(sql, name))
      if (!(await isLive(database, sql, row))) await sql.run('delete from locks where name = $1', [row.name])
    await sql.run('insert into locks values ($1, $2)', [own, database.session])
  }
  await database.transaction(enter, { durable: false })
  return () => unlock(database, own)
}

/** Whether any running process has announced the job. */
export function isJobRunning(database: Database, name: string): Promise<boolean> {
  return database.transaction(async (sql) => {
    for (const row of await jobRows(sql, name)) if (await isLive(database, sql, row)) return true
    return false
  })
}
