// A file of numbered records that only grows, which processes share without a lock. An append costs one sync, where a
// new file costs two. Each record names the offset at which its writer saw the file end, and counts only if it landed
// there. So of racing writers at most one wins, and a record can be judged without reading those before it.
//
// A record is RS, the JSON array [offset, number, writer, value], and LF: a JSON text sequence, as in RFC 7464.

import { randomBytes } from 'node:crypto'
import {
  closeSync,
  constants,
  fdatasync,
  fstatSync,
  mkdirSync,
  openSync,
  readSync,
  type Stats,
  statSync,
  writeSync,
} from 'node:fs'
import { dirname } from 'node:path'
import { promisify } from 'node:util'
import { HumregError, InputError, systemCodeOf } from '../../errors.js'
import { fileError } from './disk.js'

/** `isOwn` says that this process wrote it, so that `json` needs no check. */
export type JournalRecord = { number: number; json: string; isOwn?: true }

type Placed = JournalRecord & { counts: boolean; start: number; end: number }
type Last = JournalRecord & Pick<Placed, 'start'>
/** The file as last seen. `durable` resolves once all of that is on disk. */
type Seen = { stats: Stats; last: Last | undefined; durable: Promise<void> }

const [RS, LF] = [0x1e, 0x0a]
const PROCESS = randomBytes(6).toString('hex')
const WINDOW = 4096
const MAX_REMEMBERED = 10_000
/** Windows syncs only what is open for writing. */
const TO_READ = process.platform === 'win32' ? 'r+' : 'r'
const TO_APPEND = constants.O_RDWR | constants.O_APPEND
const syncData = promisify(fdatasync)
const seen = new Map<string, Seen>()
/** Tells this process's appends apart, as two may race under different names of one file. */
let appends = 0

const damaged = (path: string, offset: number): InputError =>
  new InputError('BAD_LEDGER', `${path} is damaged near byte ${offset}. Restore it from a backup, byte for byte.`)

function bytesAt(fd: number, offset: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length)
  return bytes.subarray(0, readSync(fd, bytes, 0, length, offset))
}

function isWhole(json: string): boolean {
  try {
    return Array.isArray(JSON.parse(json))
  } catch {
    return false
  }
}

/** Undefined for the remains of an append that never ended: it is cut short, or after a power cut has zeros in it. */
function parse(path: string, bytes: Buffer, offset: number): Placed | undefined {
  // A record that lacks only its LF counts, so zeros that a later append left behind it are not its own.
  const zero = bytes.indexOf(0)
  const length = Math.min(bytes.indexOf(LF) + 1 || bytes.length, zero < 0 ? bytes.length : zero)
  const text = bytes.toString('utf8', 1, length)
  if (!text.endsWith('\n') && !isWhole(text)) return undefined
  const [, at, number, json] = /^\[(\d+),(\d+),"\w+",(.*)\]\n?$/s.exec(text) ?? []
  const hasExtra = length < bytes.length && zero < 0
  if (json === undefined || hasExtra || Number(at) > offset) throw damaged(path, offset)
  return { number: Number(number), json, counts: Number(at) === offset, start: offset, end: offset + length }
}

/** The whole records that start from `from` on, in a file of `size` bytes. */
function* recordsFrom(path: string, fd: number, from: number, size: number): Generator<Placed> {
  for (let [offset, width] = [from, WINDOW]; offset < size; ) {
    const bytes = bytesAt(fd, offset, Math.min(width, size - offset))
    const start = bytes.indexOf(RS)
    const next = bytes.indexOf(RS, start + 1)
    const isLast = bytes.length < width
    if (offset === 0 && start !== 0 && bytes[0] !== 0) throw damaged(path, 0)
    if (next < 0 && !isLast) width *= 2
    else {
      const record =
        start < 0 ? undefined : parse(path, bytes.subarray(start, next < 0 ? undefined : next), offset + start)
      if (record) yield record
      offset = next < 0 ? size : offset + next
    }
  }
}

function findLast(path: string, fd: number, size: number): Last | undefined {
  for (let width = WINDOW; ; width *= 4) {
    const from = Math.max(0, size - width)
    const records = [...recordsFrom(path, fd, from, size)]
    const last = records.findLast(({ counts }) => counts)
    if (!last && from > 0) continue
    // A loser had seen the record before its own. If none did count, then the file's bytes have been shifted.
    const next = last ? last.number + 1 : records[0]?.number
    if (records.some(({ number }) => number > (next as number))) throw damaged(path, last?.end ?? 0)
    return last
  }
}

/** After a failed sync, Linux takes the bytes for written, and a second sync would pass over them. */
function writeAgain(path: string, start: number, end: number): void {
  // Not for appending, which would ignore the position.
  const fd = openSync(path, 'r+')
  try {
    writeSync(fd, bytesAt(fd, start, end - start), 0, end - start, start)
  } finally {
    closeSync(fd)
  }
}

/** Takes over `fd`, and closes it once the sync has ended. */
function remember(path: string, fd: number, stats: Stats, last: Last | undefined, isWrite: boolean): Seen {
  const durable = syncData(fd)
    .catch((cause) => {
      // A copy on a read-only medium has nothing to sync.
      if (!isWrite && ['EROFS', 'EINVAL'].includes(String(systemCodeOf(cause)))) return
      seen.delete(path)
      if (last) onFile('write', path, () => writeAgain(path, last.start, stats.size))
      throw fileError('write', path, cause)
    })
    .finally(() => closeSync(fd))
  // A caller that loses a race does not wait for it.
  durable.catch(() => undefined)
  if (seen.size >= MAX_REMEMBERED) seen.clear()
  seen.set(path, { stats, last, durable })
  return { stats, last, durable }
}

function onFile<T>(action: 'read' | 'write', path: string, work: () => T): T {
  try {
    return work()
  } catch (cause) {
    throw cause instanceof HumregError ? cause : fileError(action, path, cause)
  }
}

/** What another process wrote is synced too, since that one may have died before its own sync. */
function look(path: string): Seen | undefined {
  const [now, known] = [statSync(path, { throwIfNoEntry: false }), seen.get(path)]
  if (!now) return undefined
  if (known?.stats.size === now.size && known.stats.ino === now.ino && known.stats.ctimeMs === now.ctimeMs) return known
  const fd = openSync(path, TO_READ)
  try {
    const stats = fstatSync(fd)
    return remember(path, fd, stats, findLast(path, fd, stats.size), false)
  } catch (error) {
    closeSync(fd)
    throw error
  }
}

/** Makes an empty journal unless there is one. The caller syncs the folder. */
export function createJournal(path: string): void {
  onFile('write', path, () => {
    mkdirSync(dirname(path), { recursive: true })
    closeSync(openSync(path, 'a', 0o600))
  })
}

/** The newest record, once it is on disk. Undefined where the journal is empty or missing. */
export async function lastRecord(path: string): Promise<JournalRecord | undefined> {
  const { last, durable } = onFile('read', path, () => look(path)) ?? {}
  await durable
  return last
}

/** Where the last search ended, so that reading in order needs none. */
let cursor = { path: '', stats: {} as Stats, number: 0, offset: 0 }

function search(path: string, fd: number, stats: Stats, number: number): JournalRecord | undefined {
  const firstFrom = (offset: number): Placed | undefined => {
    for (const record of recordsFrom(path, fd, offset, stats.size)) if (record.counts) return record
    return undefined
  }
  const isNext = cursor.path === path && cursor.stats === stats && cursor.number === number
  let [low, high] = [0, stats.size]
  for (let middle = isNext ? cursor.offset : 0; low < high; middle = Math.floor((low + high) / 2)) {
    const record = firstFrom(middle)
    if (record?.number === number) {
      cursor = { path, stats, number: number + 1, offset: record.end }
      return record
    }
    if (middle === 0 && record && record.number > number) return undefined
    if (record && record.number < number) low = record.end
    else high = middle
  }
  throw damaged(path, low)
}

/** Undefined for a number before the first or after the last. */
export async function readRecord(path: string, number: number): Promise<JournalRecord | undefined> {
  const now = onFile('read', path, () => look(path))
  await now?.durable
  if (!now?.last || number >= now.last.number) return now?.last?.number === number ? now.last : undefined
  return onFile('read', path, () => {
    const fd = openSync(path, 'r')
    try {
      return search(path, fd, now.stats, number)
    } finally {
      closeSync(fd)
    }
  })
}

/** Undefined where another's bytes got there first. */
function tryAppend(path: string, offset: number, number: number, json: string): Promise<void> | undefined {
  const bytes = Buffer.from(`\x1e[${offset},${number},"${PROCESS}${appends++}",${json}]\n`)
  const fd = openSync(path, TO_APPEND)
  let durable: Promise<void> | undefined
  try {
    // In one call, which the system does not mix with another's.
    if (writeSync(fd, bytes) < bytes.length) throw Object.assign(new Error('Short write'), { code: 'ENOSPC' })
    const stats = fstatSync(fd)
    const isAlone = stats.size === offset + bytes.length
    if (!isAlone && !bytesAt(fd, offset, bytes.length).equals(bytes)) return undefined
    durable = remember(path, fd, stats, { number, json, start: offset, isOwn: true }, true).durable
    if (!isAlone) seen.delete(path)
    return durable
  } finally {
    if (!durable) closeSync(fd)
  }
}

/**
 * Appends `json` durably, if `number` follows the last record's. Of racing calls, one does. A missing or empty journal
 * takes any number, once `start` has made the file and said yes.
 */
export async function appendRecord(
  path: string,
  number: number,
  json: string,
  start: () => Promise<boolean>,
): Promise<boolean> {
  for (let isStarted = false; ; ) {
    const before = onFile('read', path, () => look(path))
    if (before?.last && before.last.number !== number - 1) return false
    if (!before?.last && !isStarted) {
      isStarted = await start()
      if (isStarted) continue
      return false
    }
    // A record must not reach the disk ahead of the one that it follows.
    await before?.durable
    if (before && seen.get(path)?.stats !== before.stats) continue
    const durable = onFile('write', path, () => tryAppend(path, before?.stats.size ?? 0, number, json))
    if (durable) return durable.then(() => true)
  }
}
