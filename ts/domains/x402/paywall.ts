import type { Client } from 'viem'
import type { NodeMiddleware } from './middleware.js'
import { nodeMiddleware } from './middleware.js'
import type { Seller, SellerOptions } from './seller.js'
import { openSeller } from './seller.js'
import type { BodyHash } from './streams.js'
import { tapped } from './streams.js'
import { NOT_PASSED_ON, SIGNATURE } from './wire.js'

export type PaywallOptions = SellerOptions

export type Paywall = Pick<Seller, 'payTo' | 'schemes' | 'stop'> & {
  /** Puts the paywall before a handler. A paid request reaches it once, with no payment header. */
  protect(handler: (request: Request) => Response | Promise<Response>): (request: Request) => Promise<Response>
  /** The same for `node:http`, Express and Connect. Put it before any body parser. */
  middleware: NodeMiddleware
}

function protect({ sell }: Seller, handler: Parameters<Paywall['protect']>[0]): ReturnType<Paywall['protect']> {
  return async (request) => {
    const { method, url, body } = request
    const headers = new Headers(request.headers)
    for (const name of NOT_PASSED_ON) headers.delete(name)
    function through(hash: BodyHash): ReadableStream<Uint8Array> | null {
      if (!body) hash.end()
      return body && tapped(body, { onChunk: hash.add, onEnd: hash.end })
    }
    const sold = await sell({
      method,
      url: new URL(url),
      payment: request.headers.get(SIGNATURE),
      async serve(hash, id) {
        if (!headers.has('idempotency-key')) headers.set('idempotency-key', id)
        // The buyer's signal is left out: what is paid for is finished, and kept for its retry.
        return handler(new Request(url, { method, headers, body: through(hash), duplex: 'half' } as RequestInit))
      },
      discardBody: async (hash) => through(hash)?.pipeTo(new WritableStream()),
    })
    return sold ?? handler(new Request(request, { headers }))
  }
}

/** Sells requests by x402, and claims what its channels have earned until it is stopped. */
export async function createPaywall(client: Client, options: PaywallOptions): Promise<Paywall> {
  const seller = await openSeller(client, options)
  const { payTo, schemes, stop } = seller
  return { payTo, schemes, stop, protect: (handler) => protect(seller, handler), middleware: nodeMiddleware(seller) }
}
