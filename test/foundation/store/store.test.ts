import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { build } from 'esbuild'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { pause } from '../../../ts/foundation/net/pause.js'
import { withKey } from '../../../ts/foundation/store/idempotency.js'
import { isJobRunning, withLock } from '../../../ts/foundation/store/locks.js'
import { openStore } from '../../../ts/foundation/store/store.js'
import { newStorage, POSTGRES } from '../../support/database.js'
import { tempFolder } from '../../support/temp.js'

const TABLES = { name: 'test', migrations: [['create table notes (name text primary key, count bigint, bytes bytea)']] }
const newStore = async () => ({ stateDir: tempFolder(), databaseUrl: POSTGRES && (await newStorage()).databaseUrl })
const add = (sql, name) => sql.run('insert into notes values ($1, 0, null)', [name])
const namesIn = async (database) => (await database.all('select name from notes order by name')).map(({ name }) => name)

let library: string
beforeAll(async () => {
  const folder = tempFolder()
  library = join(folder, 'store.mjs')
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'))
  const contents = "export * from './ts/foundation/store/store.ts'; export * from './ts/foundation/store/locks.ts'"
  await build({
    stdin: { contents, resolveDir: '.' },
    bundle: true,
    format: 'esm',
    platform: 'node',
    external: ['node-sqlite3-wasm'],
    outfile: library,
  })
})

/** Another process, which runs `code` with `database` open. */
function inOtherProcess(store, code) {
  const program = `import { announceJob, openStore, withLock } from ${JSON.stringify(library)}
    const database = await openStore(${JSON.stringify(store)}, ${JSON.stringify(TABLES)})
    ${code}`
  const child = spawn(process.execPath, ['--input-type=module', '-e', program], {
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  onTestFinished(() => child.kill('SIGKILL'))
  return child
}

test('of transactions that share a commit, one that fails is undone alone, and no read sees it', async () => {
  const database = await openStore(await newStore(), TABLES)
  let seen: Promise<string[]>
  const outcomes = await Promise.allSettled([
    database.transaction((sql) => add(sql, 'a')),
    database.transaction(async (sql) => {
      await add(sql, 'b')
      seen = namesIn(database)
      await add(sql, 'a')
    }),
    database.transaction((sql) => add(sql, 'c')),
  ])
  expect(outcomes).toMatchObject([{ value: 1 }, { reason: { code: 'DATABASE_FAILED' } }, { value: 1 }])
  expect([await seen, await namesIn(database)]).toEqual(Array(2).fill(['a', 'c']))
})

test('large numbers, bytes and odd text come back as they went in', async () => {
  const database = await openStore(await newStore(), TABLES)
  const row = { name: "'); drop table notes; -- $2 ? é", count: 2 ** 53 - 1, bytes: [0, 255] }
  await database.transaction((sql) =>
    sql.run('insert into notes values ($3, $1, $2)', [row.count, Uint8Array.from(row.bytes), row.name]),
  )
  const [found] = await database.all('select * from notes where name = $1', [row.name])
  expect({ ...found, bytes: [...found.bytes] }).toEqual(row)
})

test('processes that start together on a new database lose no update', async () => {
  const store = await newStore()
  const counting = `for (let done = 0; done < 50; done++) await database.transaction(async (sql) => {
    const [row] = await sql.all('select count from notes')
    await sql.run(row ? 'update notes set count = $1' : "insert into notes values ('n', $1, null)", [(row?.count ?? 0) + 1])
  })`
  const exits = await Promise.all([1, 2, 3].map(() => once(inOtherProcess(store, counting), 'exit')))
  expect(exits.map(([code]) => code)).toEqual([0, 0, 0])
  expect(await (await openStore(store, TABLES)).all('select count from notes')).toEqual([{ count: 150 }])
})

test('a lock is kept by a paused holder, and is free at once when its holder is killed', async () => {
  const store = await newStore()
  const holder = inOtherProcess(
    store,
    "await announceJob(database, 'job'); await withLock(database, 'x', () => new Promise(() => setInterval(console.log, 10)))",
  )
  await once(holder.stdout, 'data')
  holder.kill('SIGSTOP')

  const database = await openStore(store, TABLES)
  const taking = withLock(database, 'x', async () => 'taken')
  expect([await Promise.race([taking, pause(300)]), await isJobRunning(database, 'job')]).toEqual([undefined, true])
  holder.kill('SIGKILL')
  expect([await taking, await isJobRunning(database, 'job')]).toEqual(['taken', false])
})

test('tables are upgraded step by step, and those of a newer humreg are refused', async () => {
  const store = await newStore()
  const newer = { ...TABLES, migrations: [...TABLES.migrations, ["insert into notes values ('upgraded', 0, null)"]] }
  await once(inOtherProcess(store, ''), 'exit')
  const database = await openStore(store, newer)
  expect(await namesIn(database)).toEqual(['upgraded'])
  await expect(openStore(store, TABLES)).rejects.toMatchObject({ code: 'NEWER_DATABASE' })
  expect(await namesIn(database)).toEqual(['upgraded'])
})

test('an idempotency key runs one call at a time, and is tied to its request', async () => {
  const store = await newStore()
  const call = (key, request) =>
    withKey(store, { scope: 'test', key, request }, async ({ saved = 0, save }) =>
      save(saved + 1).then(() => saved),
    ).catch(({ code }) => code)
  expect(await Promise.all([call('k', 1), call('k', 1), call('k', 2), call('K', 2), call(' ', 1)])).toEqual([
    0,
    1,
    'IDEMPOTENCY_KEY_REUSED',
    0,
    'BAD_IDEMPOTENCY_KEY',
  ])
})

test('the file is private, has one connection under any spelling, and is made anew where it was removed', async () => {
  const stateDir = join(tempFolder(), 'state')
  const link = join(tempFolder(), 'link')
  const database = await openStore({ stateDir }, TABLES)
  symlinkSync(stateDir, link)
  expect(await openStore({ stateDir: link }, TABLES)).toBe(database)
  expect(statSync(join(stateDir, 'humreg.db')).mode & 0o077).toBe(0)

  rmSync(stateDir, { recursive: true })
  await database.transaction((sql) => add(sql, 'a'))
  expect(statSync(join(stateDir, 'humreg.db')).isFile()).toBe(true)
})

test('a damaged file, a bad URL and a server that is down are clear errors that show no password', async () => {
  const stateDir = tempFolder()
  const errorOf = (options) =>
    openStore({ stateDir, ...options }, TABLES).catch(({ code, message }) => `${code}: ${message}`)
  writeFileSync(join(stateDir, 'humreg.db'), 'x'.repeat(5000))
  mkdirSync(join(stateDir, 'other/humreg.db'), { recursive: true })
  const errors = [
    await errorOf(),
    await errorOf({ stateDir: join(stateDir, 'other') }),
    await errorOf({ databaseUrl: 'mysql://me:sesame@127.0.0.1/x' }),
    await errorOf({ databaseUrl: 'postgres://me:sesame@127.0.0.1:9/x' }),
  ]
  expect(errors).toEqual(
    [
      /Restore it from a backup/,
      /^DATABASE_FAILED/,
      /^BAD_URL/,
      /PostgreSQL database at 127.0.0.1:9.*ECONNREFUSED/,
    ].map((pattern) => expect.stringMatching(pattern)),
  )
  expect(errors.join()).not.toContain('sesame')
})

test.runIf(POSTGRES)('a connection that the server has ended is made again', async () => {
  const database = await openStore(await newStore(), TABLES)
  await database.all('select pg_terminate_backend(pg_backend_pid())').catch(() => undefined)
  await database.transaction((sql) => add(sql, 'a'))
  expect(await namesIn(database)).toEqual(['a'])
})
