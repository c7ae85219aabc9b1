import type { SocketEvents, TextSocket } from '../http.js'

declare const WebSocket: new (
  url: string,
) => TextSocket & Record<'onopen' | 'onmessage' | 'onclose', (event: { data: string }) => void>

/** A browser has no way to bound a message before it has come. */
export function openWebSocket(url: URL, { maxBytes, onText, onEnd }: SocketEvents): Promise<TextSocket> {
  const socket = new WebSocket(url.href.replace(/^http/, 'ws'))
  return new Promise((resolve, reject) => {
    socket.onopen = () => resolve({ send: (text) => socket.send(text), close: () => socket.close() })
    socket.onmessage = ({ data }) => (data.length > maxBytes ? socket.close() : onText(data))
    socket.onclose = () => {
      onEnd()
      reject(new Error('closed'))
    }
  })
}
