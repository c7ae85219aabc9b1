import type { CID } from 'multiformats/cid'
import { equalBytes } from '#platform/bytes'
import { sha256 } from '#platform/crypto'
import { HumregError, RefusedError, UnavailableError } from '../errors.js'
import { pause } from '../net/pause.js'
import { parseServiceUrl, request, retryAfterMs, under } from '../net/request.js'
import { SHA_256 } from './cid.js'

export type BlockOptions = {
  gateways?: readonly string[]
  allowPrivate?: boolean
  deadline: number
  signal?: AbortSignal
}

export const DEFAULT_GATEWAYS = ['https://ipfs.filebase.io', 'https://ipfs.orbitor.dev', 'https://gateway.pinata.cloud']
const IDENTITY = 0x00
const MAX_BLOCK_BYTES = 2 * 1024 * 1024
const HEADERS = { accept: 'application/vnd.ipld.raw' }

/** `failedAt` orders the gateways: one that let us down goes to the back. */
type Gateway = { url: URL; failedAt: number }
const known = new Map<string, Gateway>()

function gatewayOf(text: string): Gateway {
  let gateway = known.get(text)
  if (!gateway) {
    gateway = { url: parseServiceUrl(text, 'An IPFS gateway'), failedAt: 0 }
    // People often copy a gateway's address with this ending.
    gateway.url.pathname = gateway.url.pathname.replace(/\/ipfs\/?$/, '')
    known.set(text, gateway)
  }
  return gateway
}

async function askGateway(
  { url }: Gateway,
  cid: CID,
  deadline: number,
  { allowPrivate, signal }: BlockOptions,
): Promise<Uint8Array> {
  const target = under(url, `/ipfs/${cid}?format=raw`)
  for (let backOff = 250; ; backOff *= 2) {
    const response = await request(target, {
      allowPrivate,
      signal,
      deadline,
      headers: HEADERS,
      maxBytes: MAX_BLOCK_BYTES,
      chosen: true,
    })
    if (response.status === 200) {
      if (equalBytes(sha256(response.body), cid.multihash.digest)) return response.body
      throw new UnavailableError('BAD_BLOCK', `${url.host} sent bytes that do not match the CID.`)
    }
    const wait = Math.max(retryAfterMs(response) ?? 0, backOff * (1 + Math.random()))
    if (response.status !== 429 || Date.now() + wait > deadline) {
      throw new UnavailableError('HTTP_ERROR', `${url.host} answered HTTP ${response.status}.`)
    }
    await pause(wait, signal)
  }
}

/** A block that matches its CID, from the first gateway that has it. Each gets an equal share of the time left. */
export async function fetchBlock(cid: CID, options: BlockOptions): Promise<Uint8Array> {
  if (cid.multihash.code === IDENTITY) return cid.multihash.digest
  if (cid.multihash.code !== SHA_256)
    throw new RefusedError('BAD_URI', "The CID's hash is not sha-256, so its block can't be checked.")
  const gateways = (options.gateways?.length ? options.gateways : DEFAULT_GATEWAYS)
    .map(gatewayOf)
    .sort((a, b) => a.failedAt - b.failedAt)
  const reasons: string[] = []
  for (const [index, gateway] of gateways.entries()) {
    const now = Date.now()
    try {
      return await askGateway(gateway, cid, now + (options.deadline - now) / (gateways.length - index), options)
    } catch (error) {
      if (!(error instanceof HumregError)) throw error
      gateway.failedAt = performance.now()
      reasons.push(error.message)
    }
  }
  throw new UnavailableError(
    'NOT_SERVED',
    `No gateway served the content. ${reasons.join(' ')} Check that it is pinned, or name another with --gateway.`,
  )
}
