import { fromHex, hexOf } from '#platform/bytes'

type Hex = `0x${string}`

/** Exactly `bytes` bytes of hex, with or without `0x` and in any case, in its one spelling. Else undefined. */
export function asHex(text: string, bytes: number): Hex | undefined {
  const digits = /^(?:0x)?([0-9a-f]+)$/.exec(text.trim().toLowerCase())?.[1]
  return digits?.length === bytes * 2 ? `0x${digits}` : undefined
}

export const hexToBytes = (hex: Hex): Uint8Array => fromHex(hex.slice(2))
export const bytesToHex = (bytes: Uint8Array): Hex => `0x${hexOf(bytes)}`

const POOL_BYTES = 1024
let pool = new Uint8Array(0)

/** Drawn from a pool, since each call to the system's source costs as much as a hash. No byte is given twice. */
export function randomHex(bytes: number): Hex {
  if (pool.length < bytes) pool = crypto.getRandomValues(new Uint8Array(Math.max(bytes, POOL_BYTES)))
  const drawn = pool.subarray(0, bytes)
  const hex = bytesToHex(drawn)
  drawn.fill(0)
  pool = pool.subarray(bytes)
  return hex
}
