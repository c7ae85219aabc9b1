import type { Hex } from 'viem'
import { recoverKey as inJavaScript } from '../browser/recover.js'
import { fromHex, hexOf } from './bytes.js'

let loading: Promise<typeof import('tiny-secp256k1') | undefined> | undefined

/**
 * The uncompressed key that made a signature of 65 bytes, whose v is 27 or 28. It rejects where there is none.
 * libsecp256k1 is six times as fast as viem, which stands in where a bundler has left the WebAssembly behind.
 */
export async function recoverKey(hash: Hex, signature: Hex): Promise<Hex> {
  loading ??= import('tiny-secp256k1').catch(() => undefined)
  const [library, bytes] = [await loading, fromHex(signature.slice(2))]
  if (!library) return inJavaScript(hash, signature)
  const key = library.recover(fromHex(hash.slice(2)), bytes.subarray(0, 64), bytes[64] === 28 ? 1 : 0)
  if (!key) throw new RangeError('No key made this signature.')
  return `0x${hexOf(key)}`
}
