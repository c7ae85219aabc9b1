import type { Address, Client, Hex } from 'viem'
import { parsePubkey } from '../identity/ids.js'
export type ResolveIdOptions = { registry: Address; id: string }
export async function resolveId(_client: Client, options: ResolveIdOptions): Promise<Hex> {
  return parsePubkey(options.id)
}
