import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { sha256Hex } from '#platform/crypto'
import { backUpRouter, restoreRouter } from '../../../ts/apps/router/index.js'
import { MIGRATIONS, migrate } from '../../../ts/apps/router/storage/migrations.js'
import { callRouter } from '../../../ts/domains/messaging/call.js'
import { passKeeper } from '../../../ts/domains/messaging/read-pass.js'
import {
  draftEvent,
  linkHash,
  PIECE_BYTES,
  readEvent,
  signEvent,
  uploadOf,
} from '../../../ts/domains/messaging/rooms/event.js'
import { nickFromKey } from '../../../ts/domains/messaging/rooms/names.js'
import { keySigner } from '../../../ts/domains/messaging/signer.js'
import {
  anchorRoom,
  ChiClient,
  generateKey,
  hidOf,
  roomHeadContent,
  setName,
  verifyReceipt,
  verifyRoomExport,
} from '../../../ts/index.js'
import { newStorage, openStorage, POSTGRES } from '../../support/database.js'
import { startServer } from '../../support/http.js'
import { skipAhead, type TestRouter, useMessaging } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'

const world = useMessaging()
let home: TestRouter
let front: Awaited<ReturnType<typeof startServer>>
/** Changes the answers of the host at `front`, which is `home` behind a proxy. */
let lie: ((json, url: string) => object | undefined) | undefined
beforeAll(async () => {
  front = await startServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString() || undefined
    const headers = Object.entries(request.headers).filter(([name]) => name === 'chi-authorization')
    const answer = await fetch(home.url + request.url, { method: request.method, headers, body })
    const json = await answer.json()
    response.writeHead(answer.status).end(JSON.stringify(lie?.(json, request.url) ?? json))
  })
  home = await world.router({ publicUrl: front.url })
})
afterEach(() => {
  lie = undefined
})
afterAll(() => front.stop())

const codeOf = (work) =>
  work.then(
    () => 'done',
    ({ code }) => code,
  )
const texts = ({ events }) => events.flatMap(({ body }) => body.text ?? [])

function stranger({ url } = front, more = {}, key = generateKey()) {
  const { rooms } = new ChiClient({ routerUrl: url, key, ...more })
  return { rooms, key, did: key.did }
}

/** An open room of two. */
async function pair(host = front, options = {}) {
  const [a, b] = [stranger(host), stranger(host)]
  const { roomId } = await a.rooms.create({ topic: 'Prices', open: true, nick: 'a', ...options })
  await b.rooms.join({ roomId, nick: 'b' })
  return { a, b, roomId }
}

/** Signs an event as a client that checks nothing would. */
function rawEvent({ key, did }, { roomId, seq, hash }, count, kind, body) {
  return signEvent(
    keySigner(key),
    draftEvent(did, { room: roomId.slice(0, 40), count, seen: { seq, hash } }, { kind, body }),
  )
}
const call = ({ url }, name, options) =>
  callRouter({ url: new URL(url), trusted: true }, name, { ...options, once: true })
const append = (host, { event }) => call(host, 'appendEvent', { body: event })

test('an invitation passes contact rules, and only members read, from any router', async () => {
  const away = await world.router()
  const [lead, guest, hermit] = [
    await world.agent(front),
    await world.person(away),
    await world.person(away, [{ policy: 'block' }]),
  ]
  const { roomId } = await lead.chi.rooms.create({ topic: 'Launch', nick: 'lead' })
  const { rooms } = guest.chi
  expect(await codeOf(rooms.join({ roomId }))).toBe('NO_ROOM')
  expect(
    await codeOf(
      append(front, await rawEvent(stranger(), await lead.chi.rooms.show({ roomId }), 0, 'join', { nick: 'x' })),
    ),
  ).toBe('NO_ROOM')
  expect(await lead.chi.rooms.invite({ roomId, to: hermit.did })).toMatchObject({ status: 'BLOCKED' })
  expect(await codeOf(hermit.chi.rooms.join({ roomId }))).toBe('NO_ROOM')

  await lead.chi.rooms.invite({ roomId, to: guest.did, roles: ['editor'] })
  expect((await guest.chi.inbox()).messages[0].envelope.payload.room).toEqual({ roomId })
  expect(await codeOf(rooms.log({ roomId }))).toBe('NO_ROOM')
  expect(await codeOf(rooms.join({ roomId, nick: 'lead' }))).toBe('NICK_TAKEN')
  const joined = await rooms.join({ roomId, nick: 'guest' })
  expect(await rooms.join({ roomId })).toEqual(joined)
  await rooms.say({ roomId, text: 'hello' })
  const log = await lead.chi.rooms.log({ roomId, since: joined.seq })
  expect(log.events).toMatchObject([{ kind: 'message', from: guest.did, nick: 'guest', body: { text: 'hello' } }])
  expect(log.room.members[1].roles).toEqual(['editor'])
  for (const own of [rooms, lead.connect().rooms])
    expect(await own.list()).toMatchObject([{ roomId, topic: 'Launch', members: 2 }])
  expect(await rooms.listOpen({ router: front.url })).toEqual([])

  expect(await codeOf(rooms.remove({ roomId, member: 'lead' }))).toBe('NOT_CREATOR')
  expect(await codeOf(lead.chi.rooms.leave({ roomId }))).toBe('IS_CREATOR')
  const waiting = codeOf(rooms.log({ roomId, since: log.cursor, wait: 20 }))
  await lead.chi.rooms.remove({ roomId, member: 'guest' })
  expect(await waiting).toBe('NO_ROOM')
})

test('an open room is listed; one who left can come back, but not by a replay, and one removed cannot', async () => {
  const { a, b, roomId } = await pair()
  expect(await stranger().rooms.listOpen()).toContainEqual(expect.objectContaining({ roomId, creator: a.did }))
  const before = await a.rooms.show({ roomId })
  await b.rooms.leave({ roomId })
  expect(await b.rooms.list()).toEqual([])
  expect(await codeOf(append(front, await rawEvent(b, before, 0, 'join', { nick: 'old' })))).toBe('STALE_EVENT')
  await b.rooms.join({ roomId })
  expect(await codeOf(append(front, await rawEvent(b, before, 1, 'message', { text: 'old' })))).toBe('STALE_EVENT')
  await a.rooms.remove({ roomId, member: b.did })
  expect(await codeOf(b.rooms.join({ roomId }))).toBe('NO_ROOM')
  expect(await codeOf(stranger(front, { recipients: [a.did] }).rooms.join({ roomId }))).toBe('NOT_ALLOWED')
})

test('a ban holds for one who left first, until the creator readmits that member', async () => {
  const { a, b, roomId } = await pair()
  const gone = await world.person(front, [{ policy: 'block' }])
  const rejoin = () => codeOf(gone.chi.rooms.join({ roomId, nick: 'gone' }))
  await rejoin()
  await gone.chi.rooms.leave({ roomId })
  expect(await codeOf(a.rooms.remove({ roomId, member: stranger().did }))).toBe('NO_MEMBER')
  expect(await codeOf(b.rooms.remove({ roomId, member: 'gone' }))).toBe('NOT_CREATOR')
  await a.rooms.remove({ roomId, member: 'gone' })
  expect(await a.rooms.invite({ roomId, to: gone.did })).toMatchObject({ status: 'BLOCKED' })
  const room = await a.rooms.show({ roomId })
  expect([room.barred, await rejoin()]).toEqual([[gone.did], 'NO_ROOM'])

  // An invitation that is withdrawn takes the member off the log's list, and the host still holds the ban.
  await gone.setRules([{ policy: 'allow' }])
  await a.rooms.invite({ roomId, to: gone.did })
  await a.rooms.remove({ roomId, member: gone.did })
  expect([await rejoin(), await codeOf(b.rooms.invite({ roomId, to: gone.did }))]).toEqual(['NO_ROOM', 'NOT_CREATOR'])
  await a.rooms.invite({ roomId, to: gone.did })
  expect(await rejoin()).toBe('done')

  await gone.chi.rooms.leave({ roomId })
  await b.rooms.invite({ roomId, to: gone.did })
  await a.rooms.remove({ roomId, member: gone.did })
  expect(await rejoin()).toBe('NO_ROOM')
})

test("a nickname passes for no other member's id or registered name, and a bad one is explained", async () => {
  const [lead, auditor, other] = [await world.person(front), await world.agent(front), stranger()]
  await setName(auditor.wallet, { ...world.options, humdId: auditor.key.pubkey, name: 'auditor' })
  const { rooms } = lead.chi
  const { roomId } = await rooms.create({ topic: 'Audit', open: true })
  await auditor.chi.rooms.join({ roomId, nick: 'real' })
  const hid = hidOf(auditor.key.pubkey).slice(0, 17)
  const room = await rooms.show({ roomId })
  for (const nick of [hid, hid.slice(5), '0xf39fd6e5', nickFromKey(auditor.did)])
    expect(await codeOf(append(front, await rawEvent(other, room, 0, 'join', { nick })))).toBe('BAD_NICK')
  await expect(other.rooms.join({ roomId, nick: 'Bob' })).rejects.toThrow(/^The nickname "Bob" is not valid.*Try "bob"/)
  await expect(rooms.setRoles({ roomId, member: 'real', roles: ['a b'] })).rejects.toThrow(/^The role "a b"/)

  await other.rooms.join({ roomId, nick: 'auditor' })
  expect(await codeOf(rooms.setRoles({ roomId, member: 'auditor', roles: ['judge'] }))).toBe('AMBIGUOUS_ID')
  const found = ['auditor', '@auditor', hid].map((to) => rooms.findWorker({ roomId, to }).catch(({ code }) => code))
  expect(await Promise.all(found)).toEqual(['AMBIGUOUS_ID', other.did, auditor.did])

  await auditor.chi.rooms.leave({ roomId })
  expect(await codeOf(rooms.findWorker({ roomId, to: 'auditor' }))).toBe('AMBIGUOUS_ID')
  expect(await rooms.findWorker({ roomId, to: '@auditor' })).toBe(other.did)
})

test("others' task events steer no work", async () => {
  const { a, b, roomId } = await pair()
  const forger = stranger()
  await forger.rooms.join({ roomId })
  for (const { did } of [b, forger]) await a.rooms.setRoles({ roomId, member: did, roles: ['writer'] })
  const hashes = { taskId: `0x${'1'.repeat(32)}`, transactionHash: `0x${'1'.repeat(64)}` }
  const note = { roomId, ...hashes, action: 'create', status: 'assigned', to: b.did }
  await forger.rooms.noteTask(note)
  expect(await a.rooms.findWorker({ roomId, to: 'writer' })).toBe(b.did)
  await a.rooms.noteTask(note)
  expect(await a.rooms.findWorker({ roomId, to: 'writer' })).toBe(forger.did)
})

test('a file name may have joiners and characters that this runtime does not know, and nothing hidden', async () => {
  const { a, b, roomId } = await pair()
  const scotland = '\u{1F3F4}\u{E0067}\u{E0062}\u{E0073}\u{E0063}\u{E0074}\u{E007F}'
  for (const name of ['می\u200cخواهم.md', '👩\u200d💻.txt', scotland, 'unassigned \u{50000}']) {
    await a.rooms.put({ roomId, name, content: name })
    expect(await b.rooms.get({ roomId, name })).toMatchObject({ name })
  }
  for (const name of ['a\u202etxt.exe', 'a\nb', 'a\u200b', '\u200c', 'a\u{E0067}', '\ud800', 'a\\b', '..'])
    await expect(a.rooms.put({ roomId, name, content: '' })).rejects.toThrow(/^The file name .* is not valid/)
})

test('the creator erases an artifact, whose name is then free, and deletes a room', async () => {
  const { a, b, roomId } = await pair()
  const secret = await b.rooms.put({ roomId, name: 'leak', content: 'secret' })
  await b.rooms.put({ roomId, name: 'leak', content: 'shared', base: 1 })
  await b.rooms.put({ roomId, name: 'twin', content: 'shared' })
  expect(await codeOf(b.rooms.erase({ roomId, name: 'leak' }))).toBe('NOT_CREATOR')
  await a.rooms.erase({ roomId, name: 'leak' })
  const params = { room: roomId.slice(0, 40), upload: uploadOf(b.did, secret.sha256), index: 0 }
  expect(await codeOf(call(front, 'getPiece', { params, signer: keySigner(b.key) }))).toBe('NO_PIECE')
  const exported = await verifyRoomExport((await b.rooms.export({ roomId })).content)
  expect([...exported.files.values()].map((bytes) => Buffer.from(bytes).toString())).toEqual(['shared'])
  expect(await a.rooms.put({ roomId, name: 'leak', content: 'clean' })).toMatchObject({ version: 1 })

  const deletes = ({ rooms }) => codeOf(rooms.delete({ roomId }))
  expect([await deletes(stranger()), await deletes(b), await deletes(a)]).toEqual(['NO_ROOM', 'NOT_CREATOR', 'done'])
  expect([await codeOf(b.rooms.log({ roomId })), await a.rooms.list()]).toEqual(['NO_ROOM', []])
})

test('an artifact whose stored name is not normalised can be read, replaced and erased', async () => {
  const { a, b, roomId } = await pair()
  const name = 'cafe\u0301.txt'
  const body = { name, version: 1, type: 'text', size: 0, sha256: sha256Hex('') }
  await append(front, await rawEvent(b, await b.rooms.show({ roomId }), 1, 'artifact', body))
  expect(await a.rooms.get({ roomId, name: name.normalize() })).toMatchObject({ name })
  await a.rooms.put({ roomId, name: name.normalize(), content: 'twin' })
  await a.rooms.put({ roomId, name, content: 'second', base: 1 })
  expect(await a.rooms.get({ roomId, name })).toMatchObject({ name, version: 2 })
  await a.rooms.erase({ roomId, name })
  expect((await a.rooms.show({ roomId })).artifacts).toMatchObject([{ name: name.normalize(), version: 1 }])
})

test('a deleted room does not come back by a replay', async () => {
  const { a, roomId } = await pair()
  const params = { room: roomId.slice(0, 40) }
  const [creation] = (await call(front, 'roomLog', { params, signer: keySigner(a.key) })).entries
  await a.rooms.delete({ roomId })
  expect(await codeOf(append(front, creation))).toBe('NO_ROOM')
})

test("one member can't use up a room's file names", async () => {
  const { a, b, roomId } = await pair()
  const c = stranger()
  await c.rooms.join({ roomId })
  const room = await a.rooms.show({ roomId })
  async function fill(member) {
    for (let count = 1; ; count++) {
      const body = { name: `${member.did} ${count}`, version: 1, type: 'text', size: 0, sha256: sha256Hex('') }
      const code = await codeOf(append(home, await rawEvent(member, room, count, 'artifact', body)))
      if (code !== 'done') return [count - 1, code]
    }
  }
  expect([await fill(b), await fill(c)]).toEqual([
    [100, 'SHARE_USED'],
    [80, 'ROOM_FULL'],
  ])
  expect(await a.rooms.put({ roomId, name: 'mine', content: 'x' })).toMatchObject({ version: 1 })
})

test("one member's unfinished uploads hold up nobody else", async () => {
  const { a, b, roomId } = await pair()
  const room = await a.rooms.show({ roomId })
  const data = Buffer.alloc(PIECE_BYTES).toString('base64')
  async function begin(member, name, size) {
    const body = { name, version: 1, type: 'bytes', size, sha256: sha256Hex(name) }
    const { event } = await rawEvent(member, room, 1, 'artifact', body)
    return codeOf(call(home, 'putPiece', { body: { event, index: 0, data: size === 1 ? 'AA==' : data } }))
  }
  for (let index = 0; index <= 200; index++) await begin(b, `small ${index}`, 1)
  const largest = (member) => begin(member, 'large', 25 * 2 ** 20)
  expect([await largest(b), await largest(a)]).toEqual(['TOO_MANY_UPLOADS', 'done'])
})

test('a member has a share, the creator a reserve, and all rooms a total, which a metric shows', async () => {
  const host = await world.router({ rooms: { bytes: 20_000, total: 30_000 }, metrics: { port: 0 } })
  const { a, b, roomId } = await pair(host)
  const c = stranger(host)
  await c.rooms.join({ roomId })
  const put = ({ rooms }, name, size, id = roomId) => codeOf(rooms.put({ roomId: id, name, content: 'x'.repeat(size) }))
  expect([await put(b, 'b', 10_000), await put(b, 'b', 8700)]).toEqual(['SHARE_USED', 'done'])
  await b.rooms.setStatus({ roomId, status: 'blocked' })
  await b.rooms.leave({ roomId })
  expect(await codeOf(b.rooms.join({ roomId }))).toBe('SHARE_USED')
  expect(await put(c, 'c', 8300)).toBe('done')
  const say = ({ rooms }) => codeOf(rooms.say({ roomId, text: 'x' }))
  while ((await say(c)) === 'done');
  expect([await say(c), await say(a)]).toEqual(['ROOM_FULL', 'done'])
  while ((await say(a)) === 'done');
  for (const status of ['active', 'closed']) await a.rooms.setStatus({ roomId, status })

  const other = await c.rooms.create({ topic: 'Other' })
  expect(await put(c, 'more', 9000, other.roomId)).toBe('ROOMS_FULL')
  expect(await (await fetch(host.metricsUrl)).text()).toMatch(/^humreg_router_rooms 2$.*_room_bytes 2\d{4}$/ms)
  await a.rooms.erase({ roomId, name: 'b' })
  expect(await put(c, 'more', 9000, other.roomId)).toBe('done')
  expect(await codeOf(c.rooms.say({ ...other, text: 'x'.repeat(9000) }))).toBe('ROOMS_FULL')
})

test('a room of release 0.2 still verifies, and its router keeps its bans and can turn rooms off', async () => {
  const stored = await verifyRoomExport(readFileSync('test/fixtures/version-3/rooms.room'))
  expect(stored).toMatchObject({ verified: true, room: { barred: { length: 1 } }, files: { size: 1 } })
  // This member's nickname is another's hid.
  expect(stored.events[1]).toMatchObject({ body: { nick: expect.stringMatching(/^humd_/) }, nick: null })

  const storage = await newStorage()
  const database = await openStorage(storage)
  onTestFinished(() => database.close())
  const withRooms = MIGRATIONS.findIndex((statements) => statements[0].includes('create table rooms')) + 1
  await database.transaction((sql) => migrate(sql, MIGRATIONS.slice(0, withRooms)))
  await database.sql("insert into rooms values ('r', 'c', true, 'active', '{}', $1, 1, 'h', 1, 1)", [
    JSON.stringify(stored.room),
  ])
  await database.transaction((sql) => migrate(sql, MIGRATIONS))
  expect(await database.sql('select did, banned from room_standings')).toEqual([
    { did: stored.room.barred[0], banned: true },
  ])

  const { rooms } = stranger(await world.router({ rooms: false }))
  expect([await codeOf(rooms.create({ topic: 'x' })), await rooms.list()]).toEqual(['ROOMS_OFF', []])
})

test('the status follows its rules, freezes the room, and can be kept to a role', async () => {
  const { a, b, roomId } = await pair(front, { closers: 'judge' })
  const set = ({ rooms }, status) => codeOf(rooms.setStatus({ roomId, status }))
  expect([await set(b, 'blocked'), await set(a, 'reviewing'), await set(b, 'active')]).toEqual([
    'done',
    'BAD_STATUS',
    'done',
  ])
  expect(await set(b, 'resolved')).toBe('NOT_CREATOR')
  expect(await codeOf(b.rooms.setRoles({ roomId, member: 'b', roles: ['judge'] }))).toBe('NOT_CREATOR')
  await a.rooms.setRoles({ roomId, member: 'b', roles: ['judge'] })
  await b.rooms.setStatus({ roomId, status: 'closed', reason: 'duplicate' })
  const room = await a.rooms.show({ roomId })
  expect(room).toMatchObject({ status: 'closed', reason: 'duplicate' })
  expect(await codeOf(append(front, await rawEvent(a, room, 2, 'message', { text: 'late' })))).toBe('ROOM_FROZEN')
  expect([await set(a, 'resolved'), await set(a, 'active')]).toEqual(['BAD_STATUS', 'done'])
})

test('a member catches up from any cursor, missing and repeating nothing, and a waiting one wakes', async () => {
  const { a, b, roomId } = await pair()
  const start = await a.rooms.show({ roomId })
  const sent = Array.from({ length: 270 }, (_, index) => `m${index}`)
  for (const [index, text] of sent.entries())
    await append(home, await rawEvent(a, start, index + 1, 'message', { text }))
  const got = []
  for (let page = { cursor: 0, more: true }; page.more; got.push(...texts(page)))
    page = await b.rooms.log({ roomId, since: page.cursor, limit: 97 })
  expect(got).toEqual(sent)

  const waiting = b.rooms.log({ roomId, since: 272, wait: 50 })
  const twin = stranger(front, {}, a.key)
  const posted = await Promise.all(
    [a, twin, a, twin].map(({ rooms }, index) => rooms.say({ roomId, text: `n${index}` })),
  )
  expect(posted.map(({ seq }) => seq).sort()).toEqual([273, 274, 275, 276])
  expect((await waiting).events[0].seq).toBe(273)

  // Events that name ever older entries as seen cost a new reader no page, and one who read before one page.
  const { events } = await b.rooms.log({ roomId })
  for (let count = 1; count <= 10; count++)
    await append(home, await rawEvent(b, { roomId, ...events[20 - count] }, count, 'message', { text: 'x' }))
  let pages = 0
  lie = () => void pages++
  await stranger(front, {}, b.key).rooms.show({ roomId })
  expect(pages).toBe(2)
  await b.rooms.show({ roomId })
  expect(pages).toBe(4)
})

test.runIf(POSTGRES)("routers that share a database keep one log, and wake each other's readers", async () => {
  const { a, b, roomId } = await pair()
  const other = await world.router({ ...home.storage, publicUrl: front.url })
  const room = await a.rooms.show({ roomId })
  const waiting = b.rooms.log({ roomId, since: 2, wait: 50 })
  await b.rooms.show({ roomId })
  const event = await rawEvent(a, room, 1, 'message', { text: 'once' })
  await append(other, event)
  expect(texts(await waiting)).toEqual(['once'])
  expect(await append(home, event)).toMatchObject({ seq: 3 })
})

describe('a lying host', () => {
  /** Gives entries the links that an honest host would. */
  function relinked(entries) {
    let { prev, seq } = entries[0]
    const linked = entries.map(({ event }) => {
      const entry = { seq, prev, event, hash: linkHash(prev, seq++, readEvent(event)) }
      prev = entry.hash
      return entry
    })
    return { entries: linked, head: { seq: seq - 1, hash: prev } }
  }
  let [a, b, roomId] = []
  beforeAll(async () => {
    ;({ a, b, roomId } = await pair())
    for (const [{ rooms }, text] of [
      [a, 'one'],
      [b, 'two'],
      [a, 'three'],
    ])
      await rooms.say({ roomId, text })
  })
  const edited = (entry) => ({ ...entry, event: { ...entry.event, body: { text: 'forged' } } })

  test.for([
    ['alters an event', (all) => all.with(4, edited(all[4])), /signature is not/],
    ['drops an event that another has seen', (all) => all.toSpliced(3, 1), /another history/],
    ['swaps two events', (all) => [...all.slice(0, 2), all[3], all[2]], /another history/],
    ['repeats an event', (all) => [...all, all[4]], /does not follow on/],
  ])('that %s is caught by a new reader', async ([, change, words]) => {
    lie = ({ entries }) => entries && relinked(change(entries))
    await expect(stranger(front, {}, b.key).rooms.log({ roomId })).rejects.toThrow(words)
  })

  test("that adds a stranger's event, or serves another room, is caught", async () => {
    const intruder = await rawEvent(stranger(), await a.rooms.show({ roomId }), 1, 'message', { text: 'hi' })
    lie = ({ entries }) => relinked([...entries, intruder])
    await expect(stranger(front, {}, b.key).rooms.log({ roomId })).rejects.toThrow(/Only a member/)
    lie = undefined
    const other = await b.rooms.create({ topic: 'Other' })
    const log = await call(front, 'roomLog', { params: { room: other.roomId.slice(0, 40) }, signer: keySigner(b.key) })
    lie = () => log
    await expect(stranger(front, {}, b.key).rooms.log({ roomId })).rejects.toThrow(/another room/)
  })

  test('cannot take back or rewrite what a member has seen, also after a restart', async () => {
    const stateDir = tempFolder()
    const restarted = () => stranger(front, { stateDir }, b.key).rooms
    const { events } = await restarted().log({ roomId })
    lie = () => ({ entries: [], head: { seq: 4, hash: events[3].hash } })
    expect(await codeOf(restarted().show({ roomId }))).toBe('LOG_REWRITTEN')
    lie = ({ entries }) => (entries.length ? relinked(entries.with(2, edited(entries[2]))) : undefined)
    expect(await codeOf(restarted().log({ roomId }))).toBe('LOG_REWRITTEN')
    lie = ({ head }) => ({ entries: [], head: { ...head, seq: 9 } })
    expect(await codeOf(restarted().show({ roomId }))).toBe('INCOMPLETE')
  })

  test('cannot pass off a false receipt, or other bytes', async () => {
    await a.rooms.put({ roomId, name: 'plan', content: 'pay 1' })
    lie = (json, url) => (url.endsWith('/events') ? { ...json, seq: 3 } : json.data && { data: btoa('pay 9') })
    expect(await codeOf(a.rooms.say({ roomId, text: 'four' }))).toBe('BAD_LOG')
    expect(await codeOf(b.rooms.get({ roomId, name: 'plan' }))).toBe('BAD_ARTIFACT')
  })
})

test('the host refuses what would spoil the log for its readers', async () => {
  const { a, b, roomId } = await pair()
  const room = await a.rooms.show({ roomId })
  const { event } = await rawEvent(a, room, 1, 'message', { text: 'x' })
  const file = await rawEvent(a, room, 1, 'artifact', {
    name: 'f',
    version: 1,
    type: 'bytes',
    size: 3,
    sha256: room.hash,
  })
  await call(front, 'putPiece', { body: { event: file.event, index: 0, data: btoa('abc') } })
  const refused = [
    { event: { ...event, from: b.did } },
    await rawEvent(a, { ...room, seq: 1 }, 1, 'message', { text: 'x' }),
    file,
  ]
  expect(await Promise.all(refused.map((one) => codeOf(append(front, one))))).toEqual([
    'BAD_SIGNATURE',
    'UNKNOWN_ENTRY',
    'BAD_UPLOAD',
  ])
  expect(await Promise.all([append(front, { event }), append(front, { event })])).toMatchObject([
    { seq: 3 },
    { seq: 3 },
  ])
  expect(await codeOf(a.rooms.say({ roomId, text: 'é'.repeat(20_000) }))).toBe('TOO_LARGE')
})

test('artifacts have versions, and of two writes on one base, one wins', async () => {
  const { a, b, roomId } = await pair()
  const content = randomBytes(300_000)
  expect(await a.rooms.put({ roomId, name: 'n.md', content })).toMatchObject({ version: 1, type: 'bytes' })
  const race = await Promise.allSettled(
    [a, b].map(({ rooms }) => rooms.put({ roomId, name: 'n.md', content: '# Two', base: 1 })),
  )
  expect(race.flatMap(({ reason }) => reason?.message ?? [])).toEqual([expect.stringContaining('is at version 2')])
  expect(await b.rooms.get({ roomId, name: 'n.md' })).toMatchObject({ version: 2, type: 'markdown' })
  expect(content.equals((await b.rooms.get({ roomId, name: 'n.md', version: 1 })).content)).toBe(true)
  await a.rooms.put({ roomId, name: 'empty', content: '' })
  expect((await b.rooms.get({ roomId, name: 'empty' })).content).toHaveLength(0)
  expect(await codeOf(b.rooms.get({ roomId, name: 'n.md', version: 3 }))).toBe('NO_ARTIFACT')
  expect(await codeOf(a.rooms.put({ roomId, name: '../x', content: 'x' }))).toBe('BAD_EVENT')
  expect(await codeOf(a.rooms.put({ roomId, name: 'x', content: new Uint8Array(25 * 2 ** 20 + 1) }))).toBe('TOO_LARGE')
  const params = { room: roomId.slice(0, 40), upload: '0'.repeat(64), index: 0 }
  expect(await codeOf(call(front, 'getPiece', { params, signer: keySigner(generateKey()) }))).toBe('NO_ROOM')
})

test('an export verifies with no network, no change to it does, and its head can be anchored', async () => {
  const { a, b, roomId } = await pair()
  const person = await world.person(front)
  await person.chi.rooms.join({ roomId })
  await b.rooms.put({ roomId, name: 'a.txt', content: 'abc' })
  const { content, ...head } = await a.rooms.export({ roomId })
  const text = Buffer.from(content).toString()
  const fromWindows = Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le')
  for (const file of [content, text, fromWindows, text.replaceAll('\n', '\r')])
    expect(await verifyRoomExport(file)).toMatchObject({
      verified: true,
      room: head,
      events: { length: 4 },
      files: { size: 1 },
    })

  const passes = (file) =>
    verifyRoomExport(file).then(
      ({ verified }) => verified,
      (error) => (error.name === 'InputError' ? false : error),
    )
  const lines = text.trim().split('\n')
  for (const index of lines.keys()) expect(await passes(lines.toSpliced(index, 1).join('\n'))).toBe(false)
  const change = fc.asyncProperty(fc.nat(text.length - 2), async (at) => {
    expect(await passes(`${text.slice(0, at)}${text[at] === '1' ? '2' : '1'}${text.slice(at + 1)}`)).toBe(false)
  })
  await fc.assert(change, { seed: 19, numRuns: 100 })
  await expect(verifyRoomExport(text.replace('"version":1', '"version":2'))).rejects.toThrow(/Upgrade/)

  const { receipt } = await anchorRoom(person.wallet, { ...world.options, ...head, stateDir: tempFolder() })
  const check = (more) =>
    verifyReceipt(person.wallet, { ...world.options, receipt, ...roomHeadContent({ ...head, ...more }) })
  expect(await check({})).toMatchObject({ verified: true, anchoredAt: expect.any(BigInt) })
  expect(await check({ hash: '0'.repeat(64) })).toMatchObject({ verified: false })
})

test('one signature of a wallet reads its inbox and rooms, for a time, and changes nothing', async () => {
  const { roomId } = await pair()
  const person = await world.person(front)
  await person.chi.rooms.join({ roomId })
  const signing = vi.spyOn(person.wallet.account, 'signMessage')
  const chi = person.connect({ readPass: 3600 })
  await Promise.all([chi.inbox(), chi.openThreads(), chi.rooms.log({ roomId }), chi.rooms.list()])
  expect(signing).toHaveBeenCalledTimes(1)

  const { did, sign } = keySigner(generateKey())
  const pass = await passKeeper(did, sign, 600)(front.url)
  const status = async (header, path = '/v1/inbox', method = 'GET') =>
    (await fetch(home.url + path, { method, headers: { 'chi-authorization': header } })).status
  expect([
    await status(pass),
    await status(pass, '/v1/channels/sms/remove', 'POST'),
    await status(pass.replace(did, generateKey().did)),
    await status(await passKeeper(did, sign, 600)('https://other.example')),
  ]).toEqual([200, 401, 401, 401])
  skipAhead(3601)
  expect(await status(pass)).toBe(401)
  await chi.rooms.log({ roomId })
  expect(signing).toHaveBeenCalledTimes(2)

  const headers = { origin: 'https://page.example', 'access-control-request-method': 'GET' }
  const preflight = await fetch(`${home.url}/v1/rooms/${roomId.slice(0, 40)}/log`, { method: 'OPTIONS', headers })
  expect([preflight.status, preflight.headers.get('access-control-allow-origin')]).toEqual([200, '*'])
})

test('a room keeps to its limits, comes back from a backup, and goes after its retention', async () => {
  const rooms = { events: 6, bytes: 5000, rate: 2, retention: 1000 }
  const first = await world.router({ rooms })
  const { a, b, roomId } = await pair(first)
  const say = (who) => codeOf(who.rooms.say({ roomId, text: 'x' }))
  expect(await codeOf(a.rooms.put({ roomId, name: 'f', content: 'x'.repeat(5000) }))).toBe('ROOM_FULL')
  await a.rooms.put({ roomId, name: 'f', content: 'kept' })
  await say(a)
  expect(
    await codeOf(append(first, await rawEvent(a, await a.rooms.show({ roomId }), 3, 'message', { text: 'x' }))),
  ).toBe('RATE_LIMITED')
  skipAhead(61)
  expect([await say(a), await say(b), await say(b)]).toEqual(['done', 'done', 'ROOM_FULL'])
  await a.rooms.setStatus({ roomId, status: 'closed' })
  const exported = await b.rooms.export({ roomId })
  await first.stop()

  const [file, storage] = [join(tempFolder(), 'backup'), await newStorage()]
  await backUpRouter({ ...first.storage, file })
  await restoreRouter({ ...storage, file })
  const second = await world.router({ ...storage, rooms, port: Number(new URL(first.url).port) })
  expect(await b.rooms.export({ roomId })).toEqual(exported)
  skipAhead(1001)
  await expect.poll(() => codeOf(a.rooms.show({ roomId })), { timeout: 5000 }).toBe('NO_ROOM')
  await second.stop()
  const { sql, close } = await openStorage(storage)
  expect(
    await sql(
      'select room from room_events union all select room from room_pieces union all select room from room_standings',
    ).finally(close),
  ).toEqual([])
})

test('a router that is killed under load loses no acknowledged event', async () => {
  const storage = await newStorage()
  const first = await world.routerProcess(storage)
  const { a, roomId } = await pair(first)
  const writers = Array.from({ length: 8 }, () => stranger(first))
  for (const { rooms } of writers) await rooms.join({ roomId })
  const room = await a.rooms.show({ roomId })
  const acknowledged = []
  const ends = writers.map(async (writer) => {
    for (let count = 1; ; count++) {
      const body = { text: `${writer.did} ${count}` }
      if (
        acknowledged.push({ ...(await append(first, await rawEvent(writer, room, count, 'message', body))), body }) ===
        150
      )
        first.child.kill('SIGKILL')
    }
  })
  await Promise.allSettled(ends)
  await first.stop()
  await world.router({ ...storage, port: Number(new URL(first.url).port) })
  const { events } = await a.rooms.log({ roomId })
  expect(acknowledged.length).toBeGreaterThanOrEqual(150)
  expect(acknowledged.map(({ seq }) => events[seq - 1])).toMatchObject(acknowledged)
})
