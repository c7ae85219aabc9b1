import { gzipSync } from 'node:zlib'
import { startServer } from './http.js'

/** A web host whose first path segment picks a way to misbehave. Other paths serve what `files` holds. */
export async function startHostileHost() {
  const files = new Map<string, string | Uint8Array>()
  const requests: string[] = []
  const bomb = gzipSync(Buffer.alloc(64 * 1024 * 1024))
  const server = await startServer(({ url }, response) => {
    requests.push(url)
    const [, kind, ...rest] = url.split('/')
    if (kind === 'hang') return
    if (kind === 'lie') return response.end('{"name":"not what you asked for"}')
    if (kind === 'bomb') return response.writeHead(200, { 'content-encoding': 'gzip' }).end(bomb)
    if (kind === 'gzip')
      return response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(files.get(`/${rest[0]}`)))
    if (kind === 'loop') return response.writeHead(302, { location: url }).end()
    if (kind === 'to') return response.writeHead(302, { location: decodeURIComponent(rest[0]) }).end()
    if (kind === 'busy') return response.writeHead(503).end()
    if (kind === 'endless' || kind === 'slow') {
      const timer = setInterval(() => response.write(Buffer.alloc(kind === 'slow' ? 1 : 100_000, ' ')), 5)
      return response.on('close', () => clearInterval(timer))
    }
    response.writeHead(files.has(url) ? 200 : 404).end(files.get(url))
  })
  return { ...server, files, requests }
}
