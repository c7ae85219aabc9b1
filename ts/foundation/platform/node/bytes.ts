// Conversions of bytes, through Buffer, which is several times as fast as portable code.

const view = (bytes: Uint8Array): Buffer =>
  bytes instanceof Buffer ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)

/** Hex digits with no `0x`, here and below. */
export const hexOf = (bytes: Uint8Array): string => view(bytes).toString('hex')
export const fromHex = (digits: string): Uint8Array => Buffer.from(digits, 'hex')

/** What is not UTF-8 becomes U+FFFD, and a byte-order mark is kept. */
export const textOf = (bytes: Uint8Array): string => view(bytes).toString()
export const fromText = (text: string): Uint8Array => Buffer.from(text)

export const base64Of = (bytes: Uint8Array): string => view(bytes).toString('base64')
/** Takes both alphabets, with or without padding, and passes over anything else. */
export const fromBase64 = (text: string): Uint8Array => Buffer.from(text, 'base64')

export const concatBytes = (parts: readonly Uint8Array[]): Uint8Array => Buffer.concat(parts)
export const equalBytes = (a: Uint8Array, b: Uint8Array): boolean => Buffer.compare(a, b) === 0
