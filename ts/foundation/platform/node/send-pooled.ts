// Requests on undici's lowest API: streams would cost more than a 2 KB body does.
import type { Socket } from 'node:net'
import { promisify } from 'node:util'
import type { buildConnector, Dispatcher } from 'undici'
import { bareHost } from '../http.js'
import { publicLookup } from './lookup.js'
import type { Send } from './send.js'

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
  proxy: URL | undefined,
): Promise<{ agent: Dispatcher; origin: string; path: string; headers?: Record<string, string> }> {
  const path = url.pathname + url.search
  if (!proxy || guarded || url.protocol === 'https:')
    return { agent: await agentFor(guarded, proxy), origin: url.origin, path }
  const headers = { host: url.host, ...(await import('./tunnel.js')).proxyAuth(proxy) }
  return { agent: await agentFor(false, undefined), origin: proxy.origin, path: url.origin + path, headers }
}

export async function pooledSender(url: URL, guarded: boolean, proxy: URL | undefined): Promise<Send> {
  const { agent, origin, path, headers: forProxy } = await routeOf(url, guarded, proxy)
  return ({ method, headers, body }, sink) =>
    agent.dispatch(
      { origin, path, method, headers: { ...headers, ...forProxy }, body },
      {
        onRequestStart: (controller) => sink.start(() => controller.abort(new Error('Aborted'))),
        onResponseStart: (_, status, received) => sink.head(status, received),
        onResponseData: (_, chunk) => sink.data(chunk),
        onResponseEnd: (_, trailers) => sink.end(trailers),
        onResponseError: (_, cause) => sink.error(cause),
      },
    )
}
