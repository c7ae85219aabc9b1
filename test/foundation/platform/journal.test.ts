import { execFile } from 'node:child_process'
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { appendRecord, createJournal, lastRecord, readRecord } from '../../../ts/foundation/platform/node/journal.js'
import { tempFolder } from '../../support/temp.js'

const disk = vi.hoisted(() => ({ sync: (run) => run(), beforeWrite: () => undefined, positions: [] }))
vi.mock('node:fs', async (original) => {
  const fs = await original()
  return {
    ...fs,
    fdatasync: (fd, done) => disk.sync((error) => (error ? done(error) : fs.fdatasync(fd, done))),
    writeSync(fd, bytes, ...place) {
      disk.positions.push(place[2])
      return fs.writeSync(fd, disk.beforeWrite(bytes) ?? bytes, ...place)
    },
  }
})
function once(name, action) {
  const usual = disk[name]
  disk[name] = (given) => {
    disk[name] = usual
    return action(given)
  }
}

const append = (path, number, value) =>
  appendRecord(path, number, JSON.stringify(value), async () => createJournal(path) ?? true)
const valueAt = async (path, number) => JSON.parse((await readRecord(path, number)).json)
const DAMAGED = { code: 'BAD_LEDGER' }

async function journalOf(values, first = 0) {
  const path = join(tempFolder(), 'log')
  for (const [index, value] of values.entries()) expect(await append(path, first + index, value)).toBe(true)
  return path
}

/** Under a new name, nothing is remembered of it. */
function copyOf(bytes) {
  const path = join(tempFolder(), 'copy')
  writeFileSync(path, bytes)
  return path
}

test('records of any size read back in any order, among losers and the remains of crashes', async () => {
  const step = fc.record({
    value: fc.tuple(fc.string({ unit: 'binary' }), fc.nat(9000)).map(([text, size]) => text + 'x'.repeat(size)),
    litter: fc.constantFrom('', '\x1e[1,', '\0\0\0\0', '\x1e[9,9,"a",\0\0]\n', '\x1e[0,0,"late",1]\n'),
  })
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 1, maxLength: 20 }), fc.nat(3), async (steps, first) => {
      const path = await journalOf([])
      for (const [index, { value, litter }] of steps.entries()) {
        expect(await append(path, first + index, value)).toBe(true)
        appendFileSync(path, litter)
      }
      const [copy, indices] = [copyOf(readFileSync(path)), [...steps.keys()]]
      expect((await lastRecord(copy)).number).toBe(first + steps.length - 1)
      for (const index of [...indices.toReversed(), ...indices])
        expect(await valueAt(copy, first + index)).toBe(steps[index].value)
      for (const outside of [first - 1, first + steps.length]) expect(await readRecord(copy, outside)).toBeUndefined()
    }),
    { numRuns: 30 },
  )
})

test('cut at any byte, it has the records before the cut, and goes on from them', async () => {
  const bytes = readFileSync(await journalOf(['a', 'b']))
  const ends = [bytes.indexOf('\n'), bytes.length - 1]
  for (let length = 0; length <= bytes.length; length++) {
    const [path, whole] = [copyOf(bytes.subarray(0, length)), ends.filter((end) => end <= length).length]
    expect((await lastRecord(path))?.number).toBe(whole ? whole - 1 : undefined)
    expect([await append(path, whole, 'c'), await append(path, whole, 'd')]).toEqual([true, false])
    expect(await valueAt(copyOf(readFileSync(path)), whole)).toBe('c')
  }
})

test.for(
  Object.entries({
    'CRLF line ends': (text) => text.replaceAll('\n', '\r\n'),
    'a byte-order mark': (text) => `\uFEFF${text}`,
    'its first line removed': (text) => text.slice(text.indexOf('\n') + 1),
    'an early record made longer': (text) => text.replace('"a"]', '"aa"]'),
    'the last separator changed': (text) => text.replace(/.(\[.*\n)$/, ' $1'),
    'the last record garbled': (text) => text.replace(/\]\n$/, '?\n'),
    'something else in its place': () => 'hello',
  }),
)('with %s, it is an error and not a shorter journal', async ([, change]) => {
  const path = copyOf(change(readFileSync(await journalOf(['a', 'b', 'c']), 'utf8')))
  await expect(lastRecord(path)).rejects.toMatchObject(DAMAGED)
  await expect(append(path, 3, 'd')).rejects.toMatchObject(DAMAGED)
})

test('a record that is gone from the middle is an error', async () => {
  const bytes = readFileSync(await journalOf(['a', 'b', 'c']))
  bytes[bytes.indexOf('"b"]')] = 0
  await expect(readRecord(copyOf(bytes), 1)).rejects.toMatchObject(DAMAGED)
})

test('a writer that another overtakes loses, though both wrote the same', async () => {
  const path = await journalOf(['a'])
  once('beforeWrite', (bytes) => appendFileSync(path, String(bytes).replace(/"\w{12,}"/, '"someone_else"')))
  expect(await append(path, 1, 'b')).toBe(false)
  // Overtaken by a loser only, it tries again.
  once('beforeWrite', () => appendFileSync(path, '\x1e[0,1,"late","x"]\n'))
  expect(await append(path, 2, 'c')).toBe(true)
  expect([await valueAt(path, 1), await valueAt(path, 2)]).toEqual(['b', 'c'])
})

test('under two names of one file, a process wins a number once', async () => {
  const path = await journalOf(['a'])
  const other = relative('.', path)
  await lastRecord(other)
  expect(await Promise.all([append(path, 1, 'b'), append(other, 1, 'b')])).toEqual([true, false])
})

test('a record that lacks only its line end outlasts the zeros of the next crash', async () => {
  const bytes = readFileSync(await journalOf(['a', 'b'])).subarray(0, -1)
  expect((await lastRecord(copyOf(Buffer.concat([bytes, Buffer.alloc(20)])))).json).toBe('"b"')
})

test('of processes that race, each number goes to one, and that one is what is read', async () => {
  const path = await journalOf(['start'])
  const script = `import { appendRecord, lastRecord } from './ts/foundation/platform/node/journal.ts'
    const [, path, name] = process.argv
    for (const won = []; ; ) {
      const number = (await lastRecord(path)).number + 1
      if (number > 600) process.exit(console.log(JSON.stringify(won)))
      if (await appendRecord(path, number, JSON.stringify(name.repeat(3000)))) won.push(number)
    }`
  const run = (name) =>
    promisify(execFile)(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script, path, name])
  const wins = (await Promise.all([...'abc'].map(run))).map(({ stdout }) => JSON.parse(stdout))
  expect(wins.flat().length).toBe(600)
  for (const [index, numbers] of wins.entries())
    for (const number of numbers) expect((await valueAt(path, number))[0]).toBe('abc'[index])
})

/** Whether each of the calls is still waiting while the first sync is held up. */
async function waitForSync(first, ...others) {
  const held = []
  once('sync', (run) => held.push(run))
  const calls = [first()]
  await expect.poll(() => held.length).toBe(1)
  calls.push(...others.map((call) => call()))
  const states = await Promise.all(calls.map((call) => Promise.race([call.then(() => 'done'), sleep(30, 'waits')])))
  held[0]()
  await Promise.all(calls)
  return states
}

test('neither its writer nor a reader has a record before it is synced', async () => {
  const path = await journalOf(['a'])
  const reads = [() => lastRecord(path), () => readRecord(path, 1)]
  expect(await waitForSync(() => append(path, 1, 'b'), ...reads)).toEqual(['waits', 'waits', 'waits'])
  expect(await waitForSync(() => lastRecord(copyOf(readFileSync(path))))).toEqual(['waits'])
})

test('a full disk or a failed sync is an error, and the next try goes on', async () => {
  const path = await journalOf(['a'])
  once('beforeWrite', (bytes) => bytes.subarray(0, 9))
  await expect(append(path, 1, 'b')).rejects.toThrow('the disk is full')
  expect(await append(path, 1, 'b')).toBe(true)
  once('sync', (run) => run(Object.assign(new Error('i/o error'), { code: 'EIO' })))
  await expect(append(path, 2, 'c')).rejects.toMatchObject({ code: 'FILE_ERROR' })
  // Only bytes that are written again reach the disk with the next sync.
  expect(disk.positions.at(-1)).toBe(readFileSync(path).lastIndexOf(0x1e))
  expect(await append(path, (await lastRecord(path)).number + 1, 'd')).toBe(true)
})
