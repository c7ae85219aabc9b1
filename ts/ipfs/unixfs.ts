import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { exporter } from 'ipfs-unixfs-exporter'
import type { CID } from 'multiformats/cid'
import { HumregError, messageOf, RefusedError } from '../errors.js'
import { excerpt } from '../text/printable.js'
import { RAW } from './cid.js'
import { type BlockOptions, fetchBlock } from './gateways.js'

// A few small blocks can link to each other without end, so the walk as a whole has limits.
const MAX_BLOCKS = 512
const MAX_WALK_BYTES = 4 * 1024 * 1024

type GetBlock = (cid: CID) => Promise<Uint8Array>

function notAFile(): RefusedError {
  return new RefusedError('BAD_URI', 'The URI names a directory or other data, not a file.')
}

/** The exporter's own file reader is not used: on a bad inner block it leaks a rejection, which ends the process. */
async function* chunksOf(cid: CID, getBlock: GetBlock): AsyncGenerator<Uint8Array> {
  if (cid.code === RAW) return yield await getBlock(cid)
  if (cid.code !== dagPb.code) throw notAFile()
  const { Data = new Uint8Array(), Links } = dagPb.decode(await getBlock(cid))
  const { type, data } = UnixFS.unmarshal(Data)
  if (type !== 'file' && type !== 'raw') throw notAFile()
  if (data) yield data
  for (const { Hash } of Links) yield* chunksOf(Hash, getBlock)
}

/** The bytes of the UnixFS file at `path` under `root`. */
export async function readUnixFs(root: CID, path: string[], options: BlockOptions): Promise<Uint8Array> {
  let [blocks, walked] = [0, 0]
  async function getBlock(cid: CID): Promise<Uint8Array> {
    if (++blocks > MAX_BLOCKS || walked > MAX_WALK_BYTES) {
      throw new RefusedError('TOO_LARGE', `Reading the file takes more than ${MAX_BLOCKS} blocks or 4 MiB.`)
    }
    const block = await fetchBlock(cid, options)
    walked += block.length
    return block
  }
  const store = {
    async *get(cid: CID): AsyncGenerator<Uint8Array> {
      yield await getBlock(cid)
    },
  }

  try {
    const file = path.length ? (await exporter([root, ...path].join('/'), store)).cid : root
    const chunks: Uint8Array[] = []
    for await (const chunk of chunksOf(file, getBlock)) chunks.push(chunk)
    return Buffer.concat(chunks)
  } catch (cause) {
    if (cause instanceof HumregError || options.signal?.aborted) throw cause
    throw new RefusedError('BAD_URI', `The URI names no readable file: ${excerpt(messageOf(cause))}.`, { cause })
  }
}
