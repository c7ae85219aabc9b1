import { readFile } from 'node:fs/promises'
import { createRequire } from 'node:module'

/**
 * The archive of an empty database that comes with the package, which is quicker to unpack than initdb is to run.
 * Gives undefined where the archive can't be found, as in a user's own bundle of the router.
 */
export async function readBlankArchive(): Promise<Blob | undefined> {
  try {
    const path = createRequire(import.meta.url).resolve('#database/blank.tar.gz')
    return new Blob([await readFile(path)], { type: 'application/gzip' })
  } catch {
    return undefined
  }
}
