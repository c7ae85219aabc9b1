import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { storageCheck } from '../../../ts/apps/router/http/health.js'
import { newStorage, openStorage, POSTGRES } from '../../support/database.js'
import { bodies, envelopeTo, post, useMessaging } from '../../support/messaging.js'

const world = useMessaging()
afterEach(() => void vi.restoreAllMocks())

async function health({ url }) {
  const response = await fetch(`${url}/v1/health`)
  return response.ok ? 'ok' : `${response.status} ${(await response.json()).error.message}`
}

describe.skipIf(POSTGRES)('the embedded database', () => {
  /** Lists the writes and syncs that reach the system, as `write log` or `sync 16384`. */
  function watchDisk(dir) {
    const [calls, names] = [[], new Map()]
    const { openSync } = fs
    vi.spyOn(fs, 'openSync').mockImplementation((path, ...rest) => {
      const fd = openSync(path, ...rest)
      const name = String(path).split(/[\\/]/).at(-1)
      names.set(fd, String(path).startsWith(dir) && (/^[\dA-F]{24}$/.test(name) ? 'log' : name))
      return fd
    })
    for (const [method, verb] of Object.entries({ writeSync: 'write', fsyncSync: 'sync', fdatasyncSync: 'sync' })) {
      const real = fs[method]
      vi.spyOn(fs, method).mockImplementation((fd, ...rest) => {
        if (names.get(fd)) calls.push(`${verb} ${names.get(fd)}`)
        return real(fd, ...rest)
      })
    }
    return calls
  }

  test('commits share a sync before they are answered, and the log is synced before any data', async () => {
    const storage = await newStorage()
    const calls = watchDisk(storage.dir)
    const { sql, close } = await openStorage(storage)
    onTestFinished(close)
    await sql('create table t (n int)')
    calls.length = 0
    await Promise.all([1, 2, 3].map((n) => sql('insert into t values ($1)', [n]).then(() => calls.push('answer'))))
    expect(calls.slice(-5)).toEqual(['write log', 'sync log', 'answer', 'answer', 'answer'])

    const [{ file }] = await sql("select pg_relation_filenode('t') as file")
    calls.length = 0
    await Promise.all([sql('insert into t values (4)'), sql('checkpoint')])
    expect(calls).toEqual(expect.arrayContaining([`sync ${file}`, 'sync pg_control']))
    expect(calls.filter((call, index) => calls[index - 1] === 'write log' && !call.endsWith('log'))).toEqual([])

    const checkpoint = () => sql('select checkpoint_lsn::text from pg_control_checkpoint()')
    const before = await checkpoint()
    await sql("select pg_logical_emit_message(true, '', repeat('x', 70000000))")
    expect(await checkpoint()).not.toEqual(before)
  })

  test('a failed sync fails the send, and the router recovers from its log', async () => {
    const router = await world.router()
    const to = await world.person(router)
    await post(router, await envelopeTo(to, { payload: { body: 'first' } }))
    const envelope = await envelopeTo(to, { payload: { body: 'second' } })
    const broken = vi.spyOn(fs, 'fdatasyncSync').mockImplementation(() => {
      throw Object.assign(new Error('EIO: i/o error, fdatasync'), { code: 'EIO' })
    })
    for (const _ of ['send', 'repeat'])
      expect(await post(router, envelope)).toMatchObject({ http: 503, error: { code: 'DATABASE_FAILED' } })
    expect(await health(router)).toMatch(/^503 .*its disk fails/)

    broken.mockRestore()
    await expect.poll(() => health(router)).toBe('ok')
    expect(await post(router, envelope)).toMatchObject({ status: 'DELIVERED' })
    expect(await bodies(to)).toEqual(['first', 'second'])
    expect(process.exitCode).toBeUndefined()
  })

  test.runIf(fs.existsSync('/usr/bin/prlimit'))('with no room, health and sends say 503 until there is', async () => {
    const storage = await newStorage()
    const router = await world.routerProcess(storage)
    const limit = (bytes) => execFileSync('prlimit', [`--pid=${router.child.pid}`, `--fsize=${bytes}:`])
    const to = await world.person(router)
    await post(router, await envelopeTo(to))
    limit(8192)
    await expect.poll(() => health(router)).toMatch(/^503 .*size limit/)
    expect(await post(router, await envelopeTo(to))).toMatchObject({ http: 503 })

    limit('unlimited')
    await expect.poll(() => health(router)).toBe('ok')
    expect(await post(router, await envelopeTo(to))).toMatchObject({ status: 'DELIVERED' })
    expect(await bodies(to)).toHaveLength(2)
    limit(8192)
    expect(await router.stop()).toBe(0)
  })

  test('a commit that passes does not make a disk with no room healthy', async () => {
    const router = await world.router()
    fs.mkdirSync(join(router.storage.dir, 'pglite', 'probe.tmp'))
    expect(await health(router)).toMatch(/^503/)
  })
})

test('callers share one probe, which leaves nothing, and a read-only database is named', async () => {
  const router = await world.router()
  await router.stop()
  const database = await openStorage(router.storage)
  onTestFinished(database.close)
  const probes = vi.spyOn(database, 'checkRoom')
  const check = storageCheck({ database, key: { did: 'did' }, report: () => undefined })
  await Promise.all(Array.from({ length: 100 }, check))
  expect(probes).toHaveBeenCalledTimes(1)
  expect(await database.sql("select from messages union all select from pg_class where relname ~ '^probe'")).toEqual([])

  await database.sql('set default_transaction_read_only = on')
  await expect.poll(() => check().catch(({ message }) => message)).toMatch(/read-only/)
  await database.sql('set default_transaction_read_only = off')
  await expect.poll(() => check().catch(({ message }) => message)).toBeUndefined()
})
