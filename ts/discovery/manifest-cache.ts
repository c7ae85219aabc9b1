// One append-only file per subnet, since making a file per manifest takes longer than fetching it. An entry is a
// marker, a length, a key and the manifest. Every read is checked against the record's hash, so a torn, racing or
// damaged write is only a miss, and no lock is needed. At this size, synchronous calls beat the thread pool.
import { hash as digest } from 'node:crypto'
import { closeSync, fstatSync, ftruncateSync, mkdirSync, openSync, readSync, writeSync } from 'node:fs'
import { dirname } from 'node:path'
import { type HashedBytes, MAX_MANIFEST_BYTES, withHash } from '../manifest/read.js'
import type { HumdRecord } from '../registry/read.js'

export type ManifestCache = {
  get(record: HumdRecord): HashedBytes | undefined
  put(record: HumdRecord, content: HashedBytes): void
  close(): void
}

/** Not valid UTF-8, so no valid manifest holds it. The last byte is the format's version. */
const MARKER = Buffer.from([0xff, 0x68, 0xfe, 1])
const HEADER_BYTES = 40
const CHUNK_BYTES = 4 * 1024 * 1024
const MAX_FILE_BYTES = 2 ** 30

type Place = { at: number; length: number }

/** The URI is part of the key, so that a record can't borrow another's copy of a manifest that it does not serve. */
const keyOf = ({ manifestHash, manifestURI }: HumdRecord): string =>
  digest('sha256', manifestHash + manifestURI, 'base64')

/** Entries are found by their markers, not by their lengths, so damage to one hides no other. The last of a key wins. */
function readIndex(file: number): Map<string, Place> {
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
      if (length <= MAX_MANIFEST_BYTES)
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

export function openManifestCache(path: string): ManifestCache | undefined {
  attempt(() => mkdirSync(dirname(path), { recursive: true }))
  const file = attempt(() => openSync(path, 'a+'))
  if (file === undefined) return undefined
  attempt(() => fstatSync(file).size > MAX_FILE_BYTES && ftruncateSync(file))
  const index = attempt(() => readIndex(file))
  let isOpen = true

  return {
    get(record) {
      const place = isOpen && index?.get(keyOf(record))
      if (!place) return undefined
      const bytes = Buffer.allocUnsafe(place.length)
      const content = withHash(bytes.subarray(0, attempt(() => readSync(file, bytes, 0, place.length, place.at)) ?? 0))
      return content.hash === record.manifestHash ? content : undefined
    },
    put(record, { bytes, hash }) {
      if (!isOpen || hash !== record.manifestHash) return
      const entry = Buffer.concat([MARKER, Buffer.alloc(4), Buffer.from(keyOf(record), 'base64'), bytes])
      entry.writeUInt32BE(bytes.length, 4)
      attempt(() => writeSync(file, entry))
    },
    close() {
      isOpen = false
      closeSync(file)
    },
  }
}
