import type { IncomingMessage } from 'node:http'
import ipaddr from 'ipaddr.js'

const BURST_SECONDS = 5
const MAX_CALLERS = 100_000

/** Who a request counts against. One IPv6 user has a whole /64. Only the last proxy's word can't be forged. */
export function callerOf({ socket, headers }: IncomingMessage, trustProxy: boolean): string {
  const forwarded = trustProxy ? String(headers['x-forwarded-for']).split(',').at(-1)?.trim() : undefined
  const text = forwarded && ipaddr.isValid(forwarded) ? forwarded : (socket.remoteAddress ?? '')
  if (!text.includes(':')) return text
  const address = ipaddr.process(text)
  return address.kind() === 'ipv4' ? address.toString() : address.toByteArray().slice(0, 8).join()
}

/** Gives a function that tells whether a caller is within `perSecond`, with bursts of five seconds' worth. */
export function floodGate(perSecond: number): (caller: string) => boolean {
  /** When each caller's allowance is whole again. */
  const restedAt = new Map<string, number>()
  return (caller) => {
    const now = performance.now()
    const next = Math.max(now, restedAt.get(caller) ?? 0) + 1000 / perSecond
    if (next - now > BURST_SECONDS * 1000) return false
    if (restedAt.size >= MAX_CALLERS) restedAt.clear()
    restedAt.set(caller, next)
    return true
  }
}
