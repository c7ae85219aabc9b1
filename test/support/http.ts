import { createServer, type RequestListener } from 'node:http'
import { listen } from '../../ts/foundation/platform/node/listen.js'

/** A real HTTP server on a free loopback port. */
export const startServer = (handler: RequestListener) => listen(createServer(handler), 0)
