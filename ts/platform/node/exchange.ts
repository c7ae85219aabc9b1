import type { IncomingHttpHeaders } from 'node:http'
import type { Socket } from 'node:net'
import { promisify } from 'node:util'
import type { buildConnector, Dispatcher } from 'undici'
import { HumregError, RefusedError, systemCodeOf, UnavailableError } from '../../errors.js'
import { excerpt } from '../../text/printable.js'
import { onAbort } from '../abort.js'
import { publicLookup } from '../address-rules.js'
import { bareHost, proxyFor } from './proxy.js'

export type HttpRequest = {
  method?: 'GET' | 'POST'
  headers?: Record<string, string>
  body?: string | Uint8Array
  /** As `Date.now()` counts. */
  deadline: number
  maxBytes: number
  signal?: AbortSignal
}

export type HttpResponse = { status: number; headers: IncomingHttpHeaders; trailers: IncomingHttpHeaders; body: Buffer }

const agents = new Map<string, Promise<Dispatcher>>()

/** Through a proxy, the address rules hold too: the host is looked up here, and the proxy is given the address. */
async function tunnelled(proxy: URL, target: URL, guarded: boolean): Promise<Socket> {
  const { openTunnel } = await import('./tunnel.js')
  const address = guarded ? await promisify(publicLookup())(bareHost(target), {}) : undefined
  return openTunnel(proxy, target, address as string | undefined)
}

/** Separate pools, so that a connection made without the address rules is never reused by a request that has them. */
function agentFor(guarded: boolean, proxy: URL | undefined): Promise<Dispatcher> {
  const throughProxy: buildConnector.connector | undefined =
    proxy &&
    (({ protocol, host }, done) =>
      void tunnelled(proxy, new URL(`${protocol}//${host}`), guarded).then(
        (socket) => done(null, socket),
        (error) => done(error, null),
      ))
  const key = `${guarded} ${proxy}`
  // undici's main module is slow to load, and replaces the dispatcher of the program's own `fetch`.
  const agent =
    agents.get(key) ??
    import('undici/lib/dispatcher/agent.js').then(
      ({ default: Agent }) => new Agent({ connect: throughProxy ?? (guarded ? { lookup: publicLookup() } : {}) }),
    )
  agents.set(key, agent)
  return agent
}

/** Proxies tunnel to few ports, so plain http is handed to one as a whole URL. */
async function routeOf(
  url: URL,
  guarded: boolean,
): Promise<{ agent: Dispatcher; origin: string; path: string; headers?: Record<string, string> }> {
  const [proxy, path] = [proxyFor(url), url.pathname + url.search]
  if (!proxy || guarded || url.protocol === 'https:')
    return { agent: await agentFor(guarded, proxy), origin: url.origin, path }
  const headers = { host: url.host, ...(await import('./tunnel.js')).proxyAuth(proxy) }
  return { agent: await agentFor(false, undefined), origin: proxy.origin, path: url.origin + path, headers }
}

export function tooLarge(what: string, maxBytes: number): RefusedError {
  return new RefusedError('TOO_LARGE', `${what} is larger than the limit of ${maxBytes} bytes.`)
}

/** One request and its whole answer, on undici's lowest API: streams would cost more than a 2 KB body does. */
export async function exchange(url: URL, request: HttpRequest, guarded: boolean): Promise<HttpResponse> {
  const { agent, origin, path, headers: forProxy } = await routeOf(url, guarded)
  const headers = forProxy ? { ...request.headers, ...forProxy } : request.headers
  const { method = 'GET', body, deadline, maxBytes, signal } = request
  signal?.throwIfAborted()
  const host = excerpt(url.host)

  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    let size = 0
    let head: Pick<HttpResponse, 'status' | 'headers'>
    let controller: Dispatcher.DispatchController | undefined
    let failure: Error | undefined

    const release = (): void => {
      clearTimeout(timer)
      unlisten?.()
    }
    const fail = (error: Error): void => {
      if (failure) return
      failure = error
      release()
      reject(error)
      // A signal's reason can be any value, and undici needs an error.
      controller?.abort(new Error('Aborted'))
    }

    const timer = setTimeout(
      () => fail(new UnavailableError('TIMEOUT', `${host} did not answer in time.`)),
      Math.max(0, deadline - Date.now()),
    )
    const unlisten = signal && onAbort(signal, () => fail(signal.reason))

    agent.dispatch(
      { origin, path, method, headers, body },
      {
        onRequestStart(started) {
          controller = started
          if (failure) started.abort(new Error('Aborted'))
        },
        onResponseStart(_, status, received) {
          head = { status, headers: received }
        },
        onResponseData(_, chunk) {
          size += chunk.length
          if (size > maxBytes) fail(tooLarge(`The answer of ${host}`, maxBytes))
          else chunks.push(chunk)
        },
        onResponseEnd(_, trailers) {
          release()
          resolve({ status: head.status, headers: head.headers, trailers, body: Buffer.concat(chunks.splice(0), size) })
        },
        onResponseError(_, cause) {
          controller = undefined
          if (failure) return
          const reason = excerpt(systemCodeOf(cause) ?? cause.message)
          fail(
            cause instanceof HumregError
              ? cause
              : new UnavailableError('UNREACHABLE', `${host} could not be reached (${reason}).`, { cause }),
          )
        },
      },
    )
  })
}
