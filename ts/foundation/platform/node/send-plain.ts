// Requests on Node's own client, which is ready at once.
import type { Agent } from 'node:http'
import { bareHost } from '../http.js'
import { publicLookup } from './lookup.js'
import type { Send } from './send.js'

/** Separate pools, so that a connection made without the address rules is never reused by a request that has them. */
const agents = new Map<string, Agent>()
/** Under the five seconds after which many servers close an idle connection. */
const IDLE_MS = 4000
/** As in undici. Unlike a late answer, this failure shows that nothing was sent. */
const CONNECT_MS = 10_000

export function plainSender(url: URL, guarded: boolean): Send {
  const client = process.getBuiltinModule(
    url.protocol === 'https:' ? 'node:https' : ('node:http' as const),
  ) as typeof import('node:http')
  const key = `${url.protocol}${guarded}`
  const agent =
    agents.get(key) ??
    new client.Agent({ keepAlive: true, timeout: IDLE_MS, ...(guarded && { lookup: publicLookup() }) })
  agents.set(key, agent)
  return ({ method, headers, body }, sink) => {
    const length = body?.length ? { 'content-length': Buffer.byteLength(body) } : {}
    const target = { host: bareHost(url), port: url.port, path: url.pathname + url.search }
    const request = client.request({ ...target, agent, method, headers: { ...headers, ...length } })
    request.on('error', sink.error)
    request.on('socket', (socket) => {
      if (!socket.connecting) return
      const late = (): unknown =>
        request.destroy(Object.assign(new Error('Not connected'), { code: 'CONNECT_TIMEOUT' }))
      const timer = setTimeout(late, CONNECT_MS)
      for (const event of [url.protocol === 'https:' ? 'secureConnect' : 'connect', 'close'])
        socket.once(event, () => clearTimeout(timer))
    })
    request.on('upgrade', (_, socket) => {
      socket.destroy()
      sink.error(new Error('bad upgrade'))
    })
    request.on('response', (response) => {
      sink.head(Number(response.statusCode), response.headers)
      response.on('error', sink.error).on('data', sink.data)
      response.on('end', () => {
        sink.end(response.trailers)
        // A host that answers early may never read the rest, which would keep this process alive.
        if (!request.writableFinished) request.destroy()
      })
    })
    sink.start(() => request.destroy())
    request.end(body)
  }
}
