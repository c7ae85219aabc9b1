import { openCacheFile } from '#platform/cache-file'
import { type HashedBytes, MAX_MANIFEST_BYTES, withHash } from '../manifest/read.js'
import type { HumdRecord } from '../read.js'

export type ManifestCache = {
  get(record: HumdRecord): HashedBytes | undefined
  put(record: HumdRecord, content: HashedBytes): void
  close(): void
}

/** The URI is part of the key, so that a record can't borrow another's copy of a manifest that it does not serve. */
const keyOf = ({ manifestHash, manifestURI }: HumdRecord): string => manifestHash + manifestURI

/** Every read is checked against the record's hash, so a torn, racing or damaged write is only a miss. */
export function openManifestCache(path: string): ManifestCache | undefined {
  const file = openCacheFile(path, MAX_MANIFEST_BYTES)
  return (
    file && {
      get(record) {
        const bytes = file.get(keyOf(record))
        const content = bytes && withHash(bytes)
        return content?.hash === record.manifestHash ? content : undefined
      },
      put(record, { bytes, hash }) {
        if (hash === record.manifestHash) file.put(keyOf(record), bytes)
      },
      close: file.close,
    }
  )
}
