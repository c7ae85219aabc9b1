import { once } from 'node:events'
import { WebSocket } from 'ws'
import { basicAuth, type SocketEvents, type TextSocket } from '../http.js'
import { proxyFor } from './proxy.js'
import { openTunnel } from './tunnel.js'
import { unreachable } from './unreachable.js'

/** A WebSocket to the `ws` twin of an http(s) URL that the user chose. An idle one keeps no process alive. */
export async function openWebSocket(url: URL, { maxBytes, onText, onEnd }: SocketEvents): Promise<TextSocket> {
  const proxy = proxyFor(url)
  const tunnel = proxy && (await openTunnel(proxy, url))
  const socket = new WebSocket(url.origin + url.pathname + url.search, {
    headers: basicAuth(url),
    maxPayload: maxBytes,
    handshakeTimeout: 15_000,
    ...(tunnel && { createConnection: () => tunnel }),
  })
  socket.on('upgrade', (response) => response.socket.unref())
  socket
    .on('message', (data) => onText(String(data)))
    .on('error', (error) => onEnd(unreachable(url, proxy, error)))
    .on('close', () => onEnd())
  await once(socket, 'open')
  return { send: (text) => socket.send(text), close: () => socket.terminate() }
}
