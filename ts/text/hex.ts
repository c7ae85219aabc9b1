import { hash } from 'node:crypto'

/** Exactly `bytes` bytes of hex, with or without `0x` and in any case, in its one spelling. Else undefined. */
export function asHex(text: string, bytes: number): `0x${string}` | undefined {
  const digits = /^(?:0x)?([0-9a-f]+)$/.exec(text.trim().toLowerCase())?.[1]
  return digits?.length === bytes * 2 ? `0x${digits}` : undefined
}

export const sha256Hex = (data: string | Uint8Array): string => hash('sha256', data)
