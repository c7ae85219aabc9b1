import { InputError, RefusedError, systemCodeOf, UnavailableError } from '../../foundation/errors.js'
import { tryJson } from '../../foundation/json/parse.js'
import { parseWith } from '../../foundation/json/schema.js'
import { pause } from '../../foundation/net/pause.js'
import { request, retryAfterMs, under } from '../../foundation/net/request.js'
import type { HttpResponse } from '../../foundation/platform/http.js'
import { excerpt } from '../../foundation/text/printable.js'
import { API, type Api, type BodyOf, failure, type ParamsOf, type ResponseOf, type Route } from './api.js'
import { routerName, signRequest } from './signed-request.js'
import type { Signer } from './signer.js'

/** Unless `trusted`, the URL is one that others wrote, and the address rules apply. */
export type RouterLink = { url: URL; trusted: boolean }

type Call<Name extends keyof Api> = {
  params?: ParamsOf<Name>
  body?: BodyOf<Name>
  signer?: Signer
  signal?: AbortSignal
  /** No further tries: for a request that is not safe to repeat, or a caller with retries of its own. */
  once?: boolean
}

const RETRY_MS = [200, 1000]
const TIMEOUT_MS = 30_000
const MAX_RESPONSE_BYTES = 24 * 1024 * 1024
const about = { code: 'BAD_REQUEST', what: 'The request', mend: 'Check that value.' }

function pathOf(route: Route, params: unknown): string {
  let { path } = route
  const query = new URLSearchParams()
  for (const [name, value] of Object.entries(route.params ? parseWith(route.params, params, about) : {})) {
    if (path.includes(`{${name}}`)) path = path.replace(`{${name}}`, String(value))
    else if (value !== undefined) query.set(name, String(value))
  }
  return query.size ? `${path}?${query}` : path
}

/** Such an answer usually comes from a reverse proxy in front of the router. */
function fixFor(status: number): string {
  if (status >= 300 && status < 400)
    return 'It redirects, which a signed request must not follow. Use the URL that it redirects to.'
  if (status === 413)
    return "Its operator must raise the proxy's limit on request bodies (nginx: client_max_body_size)."
  if ([502, 503, 504].includes(status))
    return "A proxy in front of it can't reach it. Its operator must start the router, or check the proxy's upstream and timeouts."
  return 'Check its URL.'
}

function resultOf(route: Route, response: HttpResponse, host: string): unknown {
  const { status } = response
  const json = tryJson(response.body)
  const result = route.response.safeParse(json)
  // A refused send is an answer too.
  if (result.success && status < (route === API.send ? 500 : 300)) return result.data
  const error = failure.safeParse(json).data?.error
  if (!error) {
    throw new UnavailableError(
      'BAD_RESPONSE',
      `${host} did not answer as a router does (HTTP ${status}). ${fixFor(status)}`,
    )
  }
  const Kind =
    status >= 500 || status === 429 ? UnavailableError : [400, 413].includes(status) ? InputError : RefusedError
  throw new Kind(error.code, `The router ${host} says: ${excerpt(error.message, 400)}`)
}

export async function callRouter<Name extends keyof Api>(
  { url, trusted }: RouterLink,
  name: Name,
  { params, body: value, signer, signal, once }: Call<Name>,
): Promise<ResponseOf<Name>> {
  const route: Route = API[name]
  const { method } = route
  const path = pathOf(route, params)
  const body = route.body ? JSON.stringify(parseWith(route.body, value, about)) : ''
  const waitMs = ((params as { wait?: number } | undefined)?.wait ?? 0) * 1000

  for (let tries = 0; ; tries++) {
    let response: HttpResponse | undefined
    try {
      response = await request(under(url, path), {
        method,
        headers: {
          'content-type': 'application/json',
          ...(route.pass && signer?.pass
            ? { 'chi-authorization': await signer.pass(routerName(url)) }
            : signer && (await signRequest(signer, url, { method, path, body }))),
        },
        body: body || undefined,
        deadline: Date.now() + TIMEOUT_MS + waitMs,
        maxBytes: MAX_RESPONSE_BYTES,
        chosen: trusted,
        signal,
      })
      return resultOf(route, response, excerpt(url.host)) as ResponseOf<Name>
    } catch (error) {
      const delay = once ? undefined : RETRY_MS[tries]
      if (delay === undefined || !(error instanceof UnavailableError) || error.code === 'TIMEOUT') throw error
      await pause(Math.min((response && retryAfterMs(response)) ?? delay, 2000), signal)
    }
  }
}

export type RouterIdentity = { router: string; key: string }

export async function identify(link: RouterLink): Promise<RouterIdentity> {
  // An older router has its key in its health alone.
  const { key } = await callRouter(link, 'key', {}).catch((error) =>
    systemCodeOf(error) === 'NO_ROUTE' ? callRouter(link, 'health', {}) : Promise.reject(error),
  )
  return { router: routerName(link.url), key }
}
