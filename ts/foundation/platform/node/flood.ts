import type { IncomingMessage } from 'node:http'
import ipaddr from 'ipaddr.js'

const BURST_SECONDS = 5
/** A larger body counts as several requests, which also bounds how fast one caller can fill the disk. */
const BYTES_PER_REQUEST = 4096
const MAX_CALLERS = 100_000

/** Who a request counts against. One IPv6 user has a whole /64. Only the last proxy's word can't be forged. */
export function callerOf({ socket, headers }: IncomingMessage, trustProxy: boolean): string {
  const forwarded = trustProxy ? String(headers['x-forwarded-for']).split(',').at(-1)?.trim() : undefined
  const text = forwarded && ipaddr.isValid(forwarded) ? forwarded : (socket.remoteAddress ?? '')
  if (!text.includes(':')) return text
  const address = ipaddr.process(text)
  return address.kind() === 'ipv4' ? address.toString() : address.toByteArray().slice(0, 8).join()
}

export type FloodGate = {
  /** Counts a request, unless the caller is over its rate. */
  admits(caller: string): boolean
  /** The same, without counting it. */
  hasRoom(caller: string): boolean
  /** Counts that many requests, or takes them back where it is negative. */
  add(caller: string, requests: number): void
  /** Counts the size of its body, once that is known. */
  charge(caller: string, bytes: number): void
}

/** Holds each caller to `perSecond`, with bursts of five seconds' worth. */
export function floodGate(perSecond: number): FloodGate {
  /** When each caller's allowance is whole again. */
  const restedAt = new Map<string, number>()
  function add(caller: string, requests: number): void {
    if (restedAt.size >= MAX_CALLERS) restedAt.clear()
    restedAt.set(caller, Math.max(performance.now(), restedAt.get(caller) ?? 0) + (requests * 1000) / perSecond)
  }
  const hasRoom = (caller: string): boolean => (restedAt.get(caller) ?? 0) - performance.now() < BURST_SECONDS * 1000
  return {
    hasRoom,
    add,
    admits(caller) {
      const isWithin = hasRoom(caller)
      if (isWithin) add(caller, 1)
      return isWithin
    },
    charge: (caller, bytes) => add(caller, Math.floor(bytes / BYTES_PER_REQUEST)),
  }
}
