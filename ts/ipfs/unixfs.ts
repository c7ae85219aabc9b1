import { exporter } from 'ipfs-unixfs-exporter'
import type { CID } from 'multiformats/cid'
import { HumregError, messageOf, RefusedError } from '../errors.js'
import { tooLarge } from '../net/exchange.js'
import { excerpt } from '../text/printable.js'
import { type BlockOptions, fetchBlock } from './gateways.js'

// A few small blocks can link to each other without end, so the walk as a whole has limits.
const MAX_BLOCKS = 512
const MAX_WALK_BYTES = 4 * 1024 * 1024

/** The bytes of the UnixFS file at `path`, which starts with a CID. */
export async function readUnixFs(path: string, maxBytes: number, options: BlockOptions): Promise<Uint8Array> {
  let [blocks, walked] = [0, 0]
  let turn: Promise<unknown> = Promise.resolve()
  const next = async (cid: CID): Promise<Uint8Array> => {
    if (++blocks > MAX_BLOCKS || walked > MAX_WALK_BYTES) {
      throw new RefusedError('TOO_LARGE', `Reading the file takes more than ${MAX_BLOCKS} blocks or 4 MiB.`)
    }
    const block = await fetchBlock(cid, options)
    walked += block.length
    return block
  }
  const store = {
    async *get(cid: CID): AsyncGenerator<Uint8Array> {
      // One block at a time, and none after a failure: the exporter would ask for all of a node's links at once.
      const block = turn.then(() => next(cid))
      turn = block
      yield await block
    },
  }

  try {
    const entry = await exporter(path, store)
    if (entry.type !== 'file' && entry.type !== 'raw' && entry.type !== 'identity') {
      throw new RefusedError('BAD_URI', 'The URI names a directory or other data, not a file.')
    }
    if (entry.size > maxBytes) throw tooLarge('The file', maxBytes)
    const chunks: Uint8Array[] = []
    for await (const chunk of entry.content()) chunks.push(chunk)
    return Buffer.concat(chunks)
  } catch (cause) {
    if (cause instanceof HumregError || options.signal?.aborted) throw cause
    throw new RefusedError('BAD_URI', `The URI names no readable file: ${excerpt(messageOf(cause))}.`, { cause })
  }
}
