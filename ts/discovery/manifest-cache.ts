import { createHash } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { type HashedBytes, withHash } from '../manifest/read.js'
import type { HumdRecord } from '../registry/read.js'

export type ManifestCache = {
  get(record: HumdRecord): HashedBytes | undefined
  put(record: HumdRecord, content: HashedBytes): void
}

/**
 * One file per manifest. Every read is checked against the record's hash, so a torn, racing or damaged write is only
 * a miss and needs no lock. The calls are synchronous because, at this size, the thread pool costs more than the disk.
 */
export function openManifestCache(cacheDir: string): ManifestCache {
  const folder = join(cacheDir, 'manifests')
  // The URI is part of the name, so that a record can't borrow another's copy of a manifest that it does not serve.
  const pathOf = ({ manifestHash, manifestURI }: HumdRecord): string =>
    `${folder}/${createHash('sha256')
      .update(manifestHash + manifestURI)
      .digest('hex')}`
  let made = false
  return {
    get(record) {
      try {
        const content = withHash(readFileSync(pathOf(record)))
        return content.hash === record.manifestHash ? content : undefined
      } catch {
        return undefined
      }
    },
    put(record, { bytes, hash }) {
      if (hash !== record.manifestHash) return
      try {
        if (!made) mkdirSync(folder, { recursive: true })
        made = true
        writeFileSync(pathOf(record), bytes)
      } catch {
        // A full or read-only disk makes the next listing slower, and no less right.
      }
    },
  }
}
