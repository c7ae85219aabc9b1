import { createPrivateKey, createPublicKey, hash, sign, verify } from 'node:crypto'

export type Ed25519Key = { pubkey: Uint8Array; sign(message: Uint8Array): Uint8Array }

const PKCS8_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex')

export const sha256 = (data: Uint8Array | string): Uint8Array => hash('sha256', data, 'buffer')
export const sha256Hex = (data: Uint8Array | string): string => hash('sha256', data)

export function ed25519Key(seed: Uint8Array): Ed25519Key {
  const secret = createPrivateKey({ key: Buffer.concat([PKCS8_PREFIX, seed]), format: 'der', type: 'pkcs8' })
  const pubkey = createPublicKey(secret).export({ format: 'der', type: 'spki' }).subarray(-32)
  return { pubkey, sign: (message) => sign(null, message, secret) }
}

/** RFC 8032's check without the cofactor. It does not refuse weak keys. */
export function ed25519Verify(pubkey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  const key = { kty: 'OKP', crv: 'Ed25519', x: Buffer.from(pubkey).toString('base64url') }
  return verify(null, message, { key, format: 'jwk' }, signature)
}
