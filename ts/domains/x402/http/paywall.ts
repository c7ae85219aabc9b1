import type { Client } from 'viem'
import { type Gate, openGate, type PaywallOptions } from './gate.js'
import { middlewareWith, type NodeMiddleware } from './middleware.js'
import { type Protect, protectWith } from './protect.js'

export type Paywall = Pick<Gate, 'payTo' | 'schemes' | 'stop'> & {
  /** Puts the paywall before a handler, which gets its further arguments as they came. A paid request reaches it once. */
  protect: Protect
  /** The same for `node:http`, Express and Connect. Put it before any body parser. */
  middleware: NodeMiddleware
}

/**
 * Sells requests by x402, and claims what its channels have earned until it is stopped.
 *
 * @example
 * const paywall = await createPaywall(client, { token, price: 10_000n, stateDir: '.humreg', onError: console.error })
 * app.use(paywall.middleware)
 */
export async function createPaywall(client: Client, options: PaywallOptions): Promise<Paywall> {
  const gate = await openGate(client, options)
  const { payTo, schemes, stop } = gate
  return { payTo, schemes, stop, protect: protectWith(gate), middleware: middlewareWith(gate) }
}
