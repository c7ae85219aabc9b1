import { once } from 'node:events'
import { isIP, type Socket } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { bareHost, basicAuth } from '../http.js'
import { portOf } from './proxy.js'
import { proxyRefused } from './unreachable.js'

export function proxyAuth(proxy: URL): Record<string, string> {
  const { authorization } = basicAuth(proxy)
  return authorization ? { 'proxy-authorization': authorization } : {}
}

/** A connection to `target` through a proxy, with TLS for https. `address` keeps the proxy from looking the host up. */
export async function openTunnel(proxy: URL, target: URL, address = bareHost(target)): Promise<Socket> {
  const { request } = await (proxy.protocol === 'https:' ? import('node:https') : import('node:http'))
  const path = `${address.includes(':') ? `[${address}]` : address}:${portOf(target)}`
  const headers = { host: path, ...proxyAuth(proxy) }
  const asking = request({
    host: bareHost(proxy),
    port: portOf(proxy),
    method: 'CONNECT',
    path,
    headers,
    agent: false,
    timeout: 15_000,
  })
  asking.on('timeout', () => asking.destroy(new Error('the proxy did not answer'))).end()
  const [{ statusCode }, socket] = (await once(asking, 'connect')) as [{ statusCode: number }, Socket]
  socket.setTimeout(0)
  if (statusCode !== 200) {
    socket.destroy()
    throw proxyRefused(target, proxy, statusCode)
  }
  if (target.protocol !== 'https:') return socket
  const host = bareHost(target)
  const secure = connectTls({ socket, host, servername: isIP(host) ? undefined : host })
  await once(secure, 'secureConnect')
  return secure
}
