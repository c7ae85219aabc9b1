import type { Socket } from 'node:net'
import { promisify } from 'node:util'
import { brotliDecompressSync, unzipSync } from 'node:zlib'
import type { buildConnector, Dispatcher } from 'undici'
import { HumregError, systemCodeOf, UnavailableError } from '../../errors.js'
import { onAbort } from '../abort.js'
import { bareHost, type HttpRequest, type HttpResponse, tooLarge } from '../http.js'
import { publicLookup } from './lookup.js'
import { proxyFor } from './proxy.js'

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

/** We ask for no compression, yet some hosts store files compressed. */
function inflate(response: HttpResponse, host: string, maxBytes: number): HttpResponse {
  const encoding = String(response.headers['content-encoding'] ?? 'identity').toLowerCase()
  if (encoding === 'identity') return response
  try {
    return {
      ...response,
      body: (encoding === 'br' ? brotliDecompressSync : unzipSync)(response.body, { maxOutputLength: maxBytes }),
    }
  } catch (cause) {
    if (systemCodeOf(cause) === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(`The answer of ${host}`, maxBytes)
    throw new UnavailableError('BAD_RESPONSE', `${host} sent a body that does not decompress.`, { cause })
  }
}

/** One request and its whole answer, on undici's lowest API: streams would cost more than a 2 KB body does. */
export async function exchange(url: URL, request: HttpRequest, guarded: boolean): Promise<HttpResponse> {
  const { agent, origin, path, headers: forProxy } = await routeOf(url, guarded)
  const headers = { 'user-agent': 'humreg', 'accept-encoding': 'identity', ...request.headers, ...forProxy }
  const { method = 'GET', body, deadline, maxBytes, signal } = request
  signal?.throwIfAborted()
  // A URL's host holds nothing that a terminal would act on.
  const host = url.host.slice(0, 260)

  const response = await new Promise<HttpResponse>((resolve, reject) => {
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
          const reason = (systemCodeOf(cause) ?? cause.message).replace(/[^ -~]/g, '?').slice(0, 80)
          fail(
            cause instanceof HumregError
              ? cause
              : new UnavailableError('UNREACHABLE', `${host} could not be reached (${reason}).`, { cause }),
          )
        },
      },
    )
  })
  return inflate(response, host, maxBytes)
}
