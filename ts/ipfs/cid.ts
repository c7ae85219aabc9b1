import { hash } from 'node:crypto'
import { CID } from 'multiformats/cid'
import { create as createDigest } from 'multiformats/hashes/digest'

export const RAW = 0x55
export const SHA_256 = 0x12

export const sha256 = (bytes: Uint8Array): Buffer => hash('sha256', bytes, 'buffer')

/** The `bafkrei…` CID of the bytes as one raw block. */
export function rawCidOf(bytes: Uint8Array): CID {
  return CID.createV1(RAW, createDigest(SHA_256, sha256(bytes)))
}
