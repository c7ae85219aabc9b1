import { createHash } from 'node:crypto'
import type { Hex } from 'viem'
import { createKeyProof, type KeyBinding, keyFromSeed } from '../../../ts/index.js'

/** Humd number `index`, with a manifest of 2,048 bytes that carries a key proof if `binding` is given. */
export function humdAt(index: number, version: number, binding?: KeyBinding): { pubkey: Hex; bytes: Buffer } {
  const seed = createHash('sha256').update(String(index)).digest()
  const key = binding && keyFromSeed(seed)
  const tools = Array.from({ length: 6 }, (_, tool) => ({
    name: `tool_${tool}`,
    description: `What tool ${tool} of humd ${index} does, in a sentence of ordinary length.`,
    inputSchema: { type: 'object', properties: { query: { type: 'string' } }, required: ['query'] },
  }))
  const manifest = {
    name: `humd-${index}`,
    version: `${version}.0.0`,
    tools,
    identity: key && createKeyProof(key, binding),
    notes: '',
  }
  manifest.notes = 'x'.repeat(2048 - JSON.stringify(manifest).length)
  return { pubkey: key?.pubkey ?? `0x${seed.toString('hex')}`, bytes: Buffer.from(JSON.stringify(manifest)) }
}
