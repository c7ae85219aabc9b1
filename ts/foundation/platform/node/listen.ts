import { once } from 'node:events'
import type { AddressInfo, Server } from 'node:net'
import { InputError, messageOf, systemCodeOf } from '../../errors.js'

export type Listening = { url: string; stop(): Promise<void> }

/** For a server behind a proxy, which commonly reuses a connection for 60 s. Node's 5 s would cut a request as it comes. */
export const KEEP_ALIVE_MS = 65_000

export function portInUse(port: number): InputError {
  return new InputError(
    'PORT_IN_USE',
    `Port ${port} is in use. Stop what listens there, or choose another port (0 picks a free one).`,
  )
}

export async function listen(
  server: Server & { closeAllConnections(): void },
  port: number,
  host = '127.0.0.1',
): Promise<Listening> {
  try {
    await once(server.listen(port, host), 'listening')
  } catch (cause) {
    if (systemCodeOf(cause) === 'EADDRINUSE') throw portInUse(port)
    throw new InputError(
      'LISTEN_FAILED',
      `Can't listen on ${host}:${port}: ${messageOf(cause)}. Choose another address.`,
      { cause },
    )
  }
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    async stop() {
      server.close().closeAllConnections()
      await once(server, 'close')
    },
  }
}
