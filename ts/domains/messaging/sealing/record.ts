// An encryption key as its owner signed it. A router only keeps it, and can't make one.
import type { Client } from 'viem'
import * as z from 'zod'
import type { Did } from '../../../foundation/identity/ids.js'
import { isSignedBy, type Signer } from '../signer.js'

export const encryptionKeySchema = z.string().regex(/^[0-9a-f]{64}$/, 'expected 64 lower-case hex digits')

export const keyRecordSchema = z.object({
  version: z.literal(1),
  key: encryptionKeySchema.nullable().describe('An X25519 public key, or null once its owner has withdrawn it.'),
  serial: z.int().min(1).describe('The record with the highest one holds.'),
  signature: z
    .string()
    .max(8194)
    .regex(/^0x([0-9a-fA-F]{2})*$/, 'expected 0x and pairs of hex digits')
    .describe('Over four lines: `humreg-encryption-key-v1`, the DID, the key or `none`, and the serial.'),
})
export type KeyRecord = z.infer<typeof keyRecordSchema>

const textOf = (did: Did, key: string | null, serial: number): string =>
  ['humreg-encryption-key-v1', did, key ?? 'none', serial].join('\n')

export async function signKeyRecord(signer: Signer, key: string | null, serial: number): Promise<KeyRecord> {
  return { version: 1, key, serial, signature: await signer.sign(textOf(signer.did, key, serial)) }
}

export function isKeyRecordOf(client: Client, did: Did, { key, serial, signature }: KeyRecord): Promise<boolean> {
  return isSignedBy(client, did, textOf(did, key, serial), signature)
}
