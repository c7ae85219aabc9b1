import type { Hex } from 'viem'
import { bytesToHex, hexToBytes } from '../../text/hex.js'
import { recoverKey as inJavaScript } from '../browser/recover.js'

let loading: Promise<typeof import('tiny-secp256k1') | undefined> | undefined

/**
 * The uncompressed key that made a signature of 65 bytes, whose v is 27 or 28. It rejects where there is none.
 * libsecp256k1 is six times as fast as viem, which stands in where a bundler has left the WebAssembly behind.
 */
export async function recoverKey(hash: Hex, signature: Hex): Promise<Hex> {
  loading ??= import('tiny-secp256k1').catch(() => undefined)
  const [library, bytes] = [await loading, hexToBytes(signature)]
  if (!library) return inJavaScript(hash, signature)
  const key = library.recover(hexToBytes(hash), bytes.subarray(0, 64), bytes[64] === 28 ? 1 : 0)
  if (!key) throw new RangeError('No key made this signature.')
  return bytesToHex(key)
}
