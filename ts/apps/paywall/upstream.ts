// Passes a request on to the service behind the paywall.

import { headerIn, type ServiceReply, withHeaders } from '../../domains/x402/http/reply.js'
import { type Chunks, chunksOf, streamOf } from '../../domains/x402/wire/chunks.js'
import { causesOf, detailOf } from '../../foundation/chain/failure.js'
import { UnavailableError } from '../../foundation/errors.js'
import { NO_BODY } from '../../foundation/net/fetch.js'
import { basicAuth } from '../../foundation/platform/http.js'
import { excerpt } from '../../foundation/text/printable.js'

export type Forwarded = { method: string; url: URL; headers: [string, string][]; body: Chunks | undefined }

/** These describe one connection. */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-authorization|proxy-connection|te|trailer|transfer-encoding|upgrade|expect|host)$/

/** `fetch` decodes these, and zstd from undici 7.11 on. It leaves a body alone that has any other encoding among its own. */
const [undiciMajor = 0, undiciMinor = 0] = String(process.versions.undici).split('.').map(Number)
const DECODED = ['gzip', 'x-gzip', 'deflate', 'br', ...(undiciMajor * 1000 + undiciMinor >= 7011 ? ['zstd'] : [])]

const NEVER_CONNECTED = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'EHOSTUNREACH', 'UND_ERR_CONNECT_TIMEOUT']

export function withoutHopByHop(headers: [string, string][]): [string, string][] {
  const named: string[] =
    headerIn(headers, 'connection')
      ?.toLowerCase()
      .match(/[\w-]+/g) ?? []
  return headers.filter(([name]) => !HOP_BY_HOP.test(name) && !named.includes(name))
}

function replyOf({ status, statusText, headers: given, body }: Response, base: string, method: string): ServiceReply {
  const headers = withoutHopByHop([...given])
  const encodings = given
    .get('content-encoding')
    ?.toLowerCase()
    .split(/\s*,\s*/)
  const isDecoded = method !== 'HEAD' && !NO_BODY.has(status) && encodings?.every((name) => DECODED.includes(name))
  const location = given.get('location')
  return {
    status,
    statusText: /^[ -~]*$/.test(statusText) ? statusText : undefined,
    headers: withHeaders(headers, {
      ...(isDecoded && { 'content-encoding': undefined, 'content-length': undefined }),
      ...(location?.startsWith(`${base}/`) && { location: location.slice(base.length) }),
    }),
    body: body && chunksOf(body),
  }
}

/** It rejects with `UPSTREAM_DOWN` where the service was not reached, and so did no work. */
export async function forward(upstream: URL, { method, url, headers, body }: Forwarded): Promise<ServiceReply> {
  const base = upstream.origin + upstream.pathname.replace(/\/+$/, '')
  const query = [upstream.search, url.search].flatMap((part) => part.slice(1) || []).join('&')
  try {
    const response = await fetch(`${base}${url.pathname}${query && `?${query}`}`, {
      method,
      // A receipt is for the bytes that the buyer ends up with.
      headers: withHeaders(headers, { ...basicAuth(upstream), 'accept-encoding': 'identity' }),
      body: body && streamOf(body),
      duplex: 'half',
      redirect: 'manual',
    })
    return replyOf(response, base, method)
  } catch (cause) {
    const isDown = causesOf(cause).some(({ code }) => NEVER_CONNECTED.includes(String(code)))
    throw new UnavailableError(
      isDown ? 'UPSTREAM_DOWN' : 'UPSTREAM_FAILED',
      `The upstream failed: ${excerpt(detailOf(cause))}.`,
      { cause },
    )
  }
}
