// One append-only file, since making a file per entry takes longer than fetching it. An entry is a marker, a length, a
// key and the bytes. There is no lock, and a write may be torn, so a reader must check what it gets. At this size,
// synchronous calls beat the thread pool.
import { hash } from 'node:crypto'
import { closeSync, fstatSync, ftruncateSync, mkdirSync, openSync, readSync, writeSync } from 'node:fs'
import { dirname } from 'node:path'

export type CacheFile = {
  get(key: string): Uint8Array | undefined
  put(key: string, bytes: Uint8Array): void
  close(): void
}

/** Not valid UTF-8, so no valid JSON holds it. The last byte is the format's version. */
const MARKER = Buffer.from([0xff, 0x68, 0xfe, 1])
const HEADER_BYTES = 40
const CHUNK_BYTES = 4 * 1024 * 1024
const MAX_FILE_BYTES = 2 ** 30

type Place = { at: number; length: number }

/** Entries are found by their markers, not by their lengths, so damage to one hides no other. The last of a key wins. */
function readIndex(file: number, maxBytes: number): Map<string, Place> {
  const index = new Map<string, Place>()
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES + HEADER_BYTES)
  for (let start = 0; ; start += CHUNK_BYTES) {
    const chunk = buffer.subarray(0, readSync(file, buffer, 0, buffer.length, start))
    for (
      let at = chunk.indexOf(MARKER);
      at >= 0 && at + HEADER_BYTES <= chunk.length;
      at = chunk.indexOf(MARKER, at + 1)
    ) {
      const length = chunk.readUInt32BE(at + 4)
      if (length <= maxBytes)
        index.set(chunk.toString('base64', at + 8, at + HEADER_BYTES), { at: start + at + HEADER_BYTES, length })
    }
    if (chunk.length < buffer.length) return index
  }
}

/** A full, failing or read-only disk makes a listing slower, and no less right. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action()
  } catch {
    return undefined
  }
}

/** An entry holds at most `maxBytes`. What is put can be got once the file is opened again. */
export function openCacheFile(path: string, maxBytes: number): CacheFile | undefined {
  attempt(() => mkdirSync(dirname(path), { recursive: true }))
  const file = attempt(() => openSync(path, 'a+'))
  if (file === undefined) return undefined
  attempt(() => fstatSync(file).size > MAX_FILE_BYTES && ftruncateSync(file))
  const index = attempt(() => readIndex(file, maxBytes))
  let isOpen = true

  return {
    get(key) {
      const place = isOpen && index?.get(hash('sha256', key, 'base64'))
      if (!place) return undefined
      const bytes = Buffer.allocUnsafe(place.length)
      return bytes.subarray(0, attempt(() => readSync(file, bytes, 0, place.length, place.at)) ?? 0)
    },
    put(key, bytes) {
      if (!isOpen) return
      const entry = Buffer.concat([MARKER, Buffer.alloc(4), hash('sha256', key, 'buffer'), bytes])
      entry.writeUInt32BE(bytes.length, 4)
      attempt(() => writeSync(file, entry))
    },
    close() {
      isOpen = false
      closeSync(file)
    },
  }
}
