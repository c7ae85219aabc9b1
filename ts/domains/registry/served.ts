import { InputError, RefusedError, UnavailableError } from '../../foundation/errors.js'
import { type FetchOptions, fetchWanted } from '../../foundation/ipfs/fetch.js'
import { decodeText } from '../../foundation/text/decode.js'
import type { Fetched } from './checks.js'
import { type ManifestFile, withHash } from './manifest/read.js'

import type { HumdRecord } from './read.js'

const withoutLineEnds = (text: string): string => text.replace(/\r\n?/g, '\n').replace(/\n+$/, '')

/** Drops white space outside strings. */
const withoutSpacing = (text: string): string => text.replace(/("(?:[^"\\]|\\.)*")|\s+/g, '$1')

function differenceOf(local: Uint8Array, served: Uint8Array): string {
  const ours = decodeText(local, 'The manifest').text
  let theirs: string
  try {
    theirs = decodeText(served, 'The URL').text
  } catch {
    return 'it is not UTF-8 text'
  }
  if (ours === theirs) return 'only the encoding or a byte-order mark differs'
  if (withoutLineEnds(ours) === withoutLineEnds(theirs)) return 'only the line ends differ'
  if (withoutSpacing(ours) === withoutSpacing(theirs)) return 'only the spacing differs'
  return theirs.trimStart().startsWith('<') ? 'it is a web page, not the raw file' : 'the content differs'
}

/** Checks that `uri` serves exactly the manifest's bytes, under the rules that verifiers will apply. */
export async function requireServed(file: ManifestFile, uri: string, options: FetchOptions): Promise<void> {
  const isFile = (bytes: Uint8Array): boolean => withHash(bytes).hash === file.manifestHash
  const served = await fetchWanted(uri, options, isFile)
  if (isFile(served)) return
  throw new InputError(
    'URI_MISMATCH',
    `The URI does not serve this manifest: ${differenceOf(file.bytes, served)}. Upload the file byte for byte, in plain UTF-8 and after signing it.`,
  )
}

/** What a record's URI serves. A fault of the record or the network is returned; the caller's own mistake is thrown. */
export async function fetchManifest(
  { manifestURI, manifestHash }: HumdRecord,
  options: FetchOptions,
): Promise<Fetched> {
  try {
    return withHash(await fetchWanted(manifestURI, options, (bytes) => withHash(bytes).hash === manifestHash))
  } catch (error) {
    if (error instanceof RefusedError || error instanceof UnavailableError) return error
    throw error
  }
}
