import { unescape as unescapePath } from 'node:querystring'
import { CID } from 'multiformats/cid'
import { MAX_MANIFEST_BYTES } from '../../domains/registry/manifest/read.js'
import { RefusedError, UnavailableError } from '../errors.js'
import { request } from '../net/request.js'
import { tooLarge } from '../platform/http.js'
import { excerpt } from '../text/printable.js'
import { RAW } from './cid.js'
import { type BlockOptions, fetchBlock } from './gateways.js'

export type FetchOptions = {
  /** Trustless IPFS gateways, in place of the public ones. They are your own choice, so they may be private. */
  gateways?: readonly string[]
  /** Let the URI and its redirects use http and private addresses. */
  allowPrivate?: boolean
  /** For the whole fetch. The default is 30,000. */
  timeoutMs?: number
  signal?: AbortSignal
}

const MAX_URI_LENGTH = 2048

function parseCid(text: string): CID {
  try {
    return CID.parse(text)
  } catch (cause) {
    throw new RefusedError('BAD_URI', `"${excerpt(text)}" is not a CID.`, { cause })
  }
}

async function fetchIpfs(target: string, options: BlockOptions): Promise<Uint8Array> {
  const [root = '', ...segments] = target.split('/').filter(Boolean)
  const cid = parseCid(root)
  if (cid.code === RAW && segments.length === 0) return fetchBlock(cid, options)
  const { readUnixFs } = await import('./unixfs.js')
  return readUnixFs(
    cid,
    segments.map((segment) => unescapePath(segment)),
    options,
  )
}

async function fetchWeb(uri: string, options: BlockOptions): Promise<Uint8Array> {
  const url = URL.parse(uri)
  if (!url) throw new RefusedError('BAD_URI', `"${excerpt(uri)}" is not a URI. It must start with ipfs:// or https://.`)
  const { status, body } = await request(url, { ...options, maxBytes: MAX_MANIFEST_BYTES })
  if (status === 200) return body
  const message = `${excerpt(url.host)} answered HTTP ${status}.`
  throw status === 404 || status === 410
    ? new RefusedError('NOT_FOUND', message)
    : new UnavailableError('HTTP_ERROR', message)
}

/**
 * The bytes, up to 256 KiB, at an `ipfs://` or `https://` URI that a stranger wrote. A `RefusedError` is the URI's
 * own fault; an `UnavailableError` may pass.
 */
export async function fetchContent(
  uri: string,
  { gateways, allowPrivate, signal, timeoutMs = 30_000 }: FetchOptions = {},
): Promise<Uint8Array> {
  if (uri.length > MAX_URI_LENGTH)
    throw new RefusedError('BAD_URI', `The URI has ${uri.length} characters, and the limit is ${MAX_URI_LENGTH}.`)
  const options = { gateways, allowPrivate, signal, deadline: Date.now() + timeoutMs }
  const target = /^ipfs:\/\/(?:ipfs\/)?([^?#]*)/i.exec(uri)?.[1]
  const bytes = await (target === undefined ? fetchWeb(uri, options) : fetchIpfs(target, options))
  if (bytes.length > MAX_MANIFEST_BYTES) throw tooLarge('The file', MAX_MANIFEST_BYTES)
  return bytes
}
