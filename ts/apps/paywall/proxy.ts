import { createServer, type IncomingMessage } from 'node:http'
import type { Client } from 'viem'
import { urlOf, writeResponse } from '../../domains/x402/middleware.js'
import type { Paywall, PaywallOptions } from '../../domains/x402/paywall.js'
import { createPaywall } from '../../domains/x402/paywall.js'
import { REQUIRED, RESPONSE } from '../../domains/x402/wire.js'
import { detailOf } from '../../foundation/chain/failure.js'
import { UnavailableError } from '../../foundation/errors.js'
import { headersOf } from '../../foundation/net/fetch.js'
import { parseServiceUrl } from '../../foundation/net/request.js'
import { basicAuth } from '../../foundation/platform/http.js'
import type { Listening } from '../../foundation/platform/node/listen.js'
import { KEEP_ALIVE_MS, listen } from '../../foundation/platform/node/listen.js'
import { excerpt } from '../../foundation/text/printable.js'

export type ProxyOptions = PaywallOptions & { upstream: string; port: number; host?: string }

/** These describe one connection, or bytes that `fetch` has decoded. */
const NOT_FORWARDED = [
  'connection',
  'keep-alive',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'expect',
  'host',
]

function forwarded(given: Headers, ...more: string[]): Headers {
  const headers = new Headers(given)
  for (const name of [...NOT_FORWARDED, ...more, ...(given.get('connection')?.match(/[\w-]+/g) ?? [])])
    headers.delete(name)
  return headers
}

async function forward(upstream: URL, { url, method, headers: given, body }: Request): Promise<Response> {
  const { pathname, search } = new URL(url)
  const base = upstream.origin + upstream.pathname.replace(/\/+$/, '')
  const headers = forwarded(given)
  // A receipt is for the bytes that the buyer ends up with.
  for (const [name, value] of Object.entries({ ...basicAuth(upstream), 'accept-encoding': 'identity' }))
    headers.set(name, value)
  const query = [upstream.search, search]
    .filter(Boolean)
    .map((part) => part.slice(1))
    .join('&')
  const response = await fetch(`${base}${pathname}${query && `?${query}`}`, {
    method,
    headers,
    body,
    duplex: 'half',
    redirect: 'manual',
  })
  const isDecoded = response.headers.has('content-encoding')
  const answered = forwarded(
    response.headers,
    REQUIRED,
    RESPONSE,
    ...(isDecoded ? ['content-encoding', 'content-length'] : []),
  )
  const location = answered.get('location')
  if (location?.startsWith(`${base}/`)) answered.set('location', location.slice(base.length))
  return new Response(response.body, { status: response.status, headers: answered })
}

function requestOf(incoming: IncomingMessage): Request {
  const { method = 'GET', headers } = incoming
  const hasBody =
    !['GET', 'HEAD'].includes(method) && (Number(headers['content-length']) > 0 || 'transfer-encoding' in headers)
  // Left unread until it is wanted, so that Node can discard the body of a request that is answered with a 402.
  const chunks = incoming[Symbol.asyncIterator]()
  const body = hasBody
    ? new ReadableStream(
        {
          pull: (controller) =>
            chunks.next().then(({ done, value }) => (done ? controller.close() : controller.enqueue(value))),
        },
        { highWaterMark: 0 },
      )
    : null
  return new Request(urlOf(incoming, incoming.url), { method, headers: headersOf(headers), body, duplex: 'half' })
}

/** A reverse proxy with the paywall before it. */
export async function startPaywall(
  client: Client,
  options: ProxyOptions,
): Promise<Listening & Pick<Paywall, 'payTo' | 'schemes'>> {
  const upstream = parseServiceUrl(options.upstream, 'The upstream')
  const { protect, stop, payTo, schemes } = await createPaywall(client, options)
  const handle = protect((request) =>
    forward(upstream, request).catch((cause) => {
      throw new UnavailableError('UPSTREAM_FAILED', `The upstream failed: ${excerpt(detailOf(cause))}.`, { cause })
    }),
  )
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, async (incoming, outgoing) => {
    const response = await (async () => handle(requestOf(incoming)))().catch((error) => {
      options.onError(error)
      return Response.json(
        { error: { code: 'UPSTREAM_FAILED', message: 'The request could not be passed on.' } },
        { status: 502 },
      )
    })
    await writeResponse(response, outgoing)
  })
  const listening = await listen(server, options.port, options.host).catch((error) =>
    stop().then(() => Promise.reject(error)),
  )
  return { url: listening.url, payTo, schemes, stop: () => listening.stop().then(stop) }
}
