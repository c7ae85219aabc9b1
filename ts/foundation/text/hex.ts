import { fromHex, hexOf } from '#platform/bytes'

type Hex = `0x${string}`

/** Exactly `bytes` bytes of hex, with or without `0x` and in any case, in its one spelling. Else undefined. */
export function asHex(text: string, bytes: number): Hex | undefined {
  const digits = /^(?:0x)?([0-9a-f]+)$/.exec(text.trim().toLowerCase())?.[1]
  return digits?.length === bytes * 2 ? `0x${digits}` : undefined
}

export const hexToBytes = (hex: Hex): Uint8Array => fromHex(hex.slice(2))
export const bytesToHex = (bytes: Uint8Array): Hex => `0x${hexOf(bytes)}`

export const randomHex = (bytes: number): Hex => bytesToHex(crypto.getRandomValues(new Uint8Array(bytes)))
