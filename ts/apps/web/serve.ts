import { createServer } from 'node:http'
import { extname } from 'node:path'
import { isLoopback } from '../../foundation/platform/http.js'
import { type Listening, listen } from '../../foundation/platform/node/listen.js'
import { pageFiles, policyOf } from './files.js'
import type { Site } from './site.js'

const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.json': 'application/json',
  '.svg': 'image/svg+xml',
}

/** Serves the page on loopback. */
export async function servePage(site: Site, port: number): Promise<Listening> {
  const files = await pageFiles(site)
  const headers = {
    'content-security-policy': `${policyOf(site)}; frame-ancestors 'none'`,
    'x-content-type-options': 'nosniff',
    'cross-origin-resource-policy': 'same-origin',
    'cache-control': 'no-cache',
  }
  const server = createServer((request, response) => {
    const send = (status: number, body: string | Uint8Array, type = 'text/plain'): void =>
      void response.writeHead(status, { ...headers, 'content-type': `${type}; charset=utf-8` }).end(body)
    // subnet.json may hold an endpoint's key, which a site that points its own name at loopback could otherwise read.
    const host = URL.parse(`http://${request.headers.host}`)
    if (!host || !isLoopback(host)) return send(403, 'Open this page as localhost. To host it, use `humreg web --out`.')
    if (request.method !== 'GET' && request.method !== 'HEAD') return send(405, 'This server only has files to GET.')
    const path = String(request.url).slice(1).replace(/\?.*/, '') || 'index.html'
    const file = files.get(path)
    return file === undefined ? send(404, 'There is no such file.') : send(200, file, TYPES[extname(path)])
  })
  return listen(server, port)
}
