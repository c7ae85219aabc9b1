import { CID } from 'multiformats/cid'
import { create as createDigest } from 'multiformats/hashes/digest'
import { sha256 } from '#platform/crypto'

export const RAW = 0x55
export const SHA_256 = 0x12

/** One block, which is the most that is pinned or fetched as a file. */
export const MAX_FILE_BYTES = 256 * 1024

/** The `bafkrei…` CID of the bytes as one raw block. */
export function rawCidOf(bytes: Uint8Array): CID {
  return CID.createV1(RAW, createDigest(SHA_256, sha256(bytes)))
}
