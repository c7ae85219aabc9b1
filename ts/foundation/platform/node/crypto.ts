import { createPrivateKey, createPublicKey, hash, type JsonWebKeyInput, sign, verify } from 'node:crypto'

export type Ed25519Key = { pubkey: Uint8Array; sign(message: Uint8Array): Uint8Array }

const PKCS8_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex')

export const sha256 = (data: Uint8Array | string): Uint8Array => hash('sha256', data, 'buffer')
export const sha256Hex = (data: Uint8Array | string): string => hash('sha256', data)

export function ed25519Key(seed: Uint8Array): Ed25519Key {
  const secret = createPrivateKey({ key: Buffer.concat([PKCS8_PREFIX, seed]), format: 'der', type: 'pkcs8' })
  const pubkey = createPublicKey(secret).export({ format: 'der', type: 'spki' }).subarray(-32)
  return { pubkey, sign: (message) => sign(null, message, secret) }
}

const publicKeyOf = (pubkey: Uint8Array): JsonWebKeyInput => ({
  key: { kty: 'OKP', crv: 'Ed25519', x: Buffer.from(pubkey).toString('base64url') },
  format: 'jwk',
})

/** RFC 8032's check without the cofactor. It does not refuse weak keys. */
export function ed25519Verify(pubkey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  return verify(null, message, publicKeyOf(pubkey), signature)
}

/** The same on another thread, for where many come at once. */
export function ed25519VerifyAside(pubkey: Uint8Array, message: Uint8Array, signature: Uint8Array): Promise<boolean> {
  return new Promise((resolve, reject) =>
    verify(null, message, publicKeyOf(pubkey), signature, (error, isValid) =>
      error ? reject(error) : resolve(isValid),
    ),
  )
}
