import type { Client, Hex } from 'viem'
import { textOf } from '#platform/bytes'
import { sha256Hex } from '#platform/crypto'
import { joinPath, readFileCapped, writeFileAtomic } from '#platform/disk'
import { type BlockMark, blockAt, isCanonical } from '../../../foundation/chain/blocks.js'
import { chainIdOf } from '../../../foundation/chain/read.js'
import { stringifyJson } from '../../../foundation/json/stringify.js'
import type { HumdRecord } from '../read.js'
import { type SubnetOptions, scanChanges } from './changes.js'

export type ReplayOptions = SubnetOptions & {
  cacheDir?: string
  onRead?: (done: number, total: number) => void
  signal?: AbortSignal
}

type Progress = { first: number; block: BlockMark; records: HumdRecord[] }

const MAX_CURSOR_BYTES = 500_000_000
const SAVE_EVERY_MS = 5000
/** A node may have a block and not yet its logs, and then answers with none. So this many are read again next time. */
const REREAD_BLOCKS = 256
const HEADER = 'humreg log cursor 2 '
const headerOf = (json: string): string => HEADER + sha256Hex(json)

/** A cursor is a cache: one that is missing, damaged or of another version only means a longer scan. */
async function loadCursor(path: string): Promise<Progress | undefined> {
  const [header, json = ''] = (await readFileCapped(path, MAX_CURSOR_BYTES).then(textOf, () => '')).split('\n')
  if (header !== headerOf(json)) return undefined
  return JSON.parse(json, (key, value) => (key === 'updatedAt' ? BigInt(value) : value))
}

async function saveCursor(path: string, progress: Progress): Promise<void> {
  const json = stringifyJson(progress)
  await writeFileAtomic(path, `${headerOf(json)}\n${json}`).catch(() => undefined)
}

/** Every record of a plain IHumdRegistry at `head`, from its logs, starting where the stored cursor stopped. */
export async function replayLogs(client: Client, options: ReplayOptions, head: BlockMark): Promise<HumdRecord[]> {
  const { registry, firstBlock, cacheDir, onRead, signal } = options
  const path =
    cacheDir && joinPath(cacheDir, 'cursors', `${await chainIdOf(client)}-${registry.toLowerCase()}-${firstBlock ?? 0}`)
  const stored = path ? await loadCursor(path) : undefined
  const resumed =
    stored && stored.block.number <= head.number && (await isCanonical(client, stored.block)) ? stored : undefined
  const records = new Map<Hex, HumdRecord>(resumed?.records.map((record) => [record.humdId, record]))

  let savedAt = Date.now()
  const from = resumed ? Math.max(resumed.first, resumed.block.number + 1 - REREAD_BLOCKS) : firstBlock
  for await (const { changes, upTo, ...piece } of scanChanges(client, { registry, from, to: head.number, signal })) {
    const { first } = resumed ?? piece
    for (const change of changes) {
      if (change.type !== 'advertised' || change.updatedAt < (records.get(change.humdId)?.updatedAt ?? 0n)) continue
      const { humdId, owner, manifestHash, manifestURI, updatedAt } = change
      records.set(humdId, { humdId, owner, manifestHash, manifestURI, updatedAt })
    }
    onRead?.(upTo - first + 1, head.number - first + 1)
    if (path && (upTo === head.number || Date.now() - savedAt > SAVE_EVERY_MS)) {
      const { number, hash } = await blockAt(client, upTo)
      // After a reorg during the scan, the logs may be of another chain than that block.
      if (await isCanonical(client, head))
        await saveCursor(path, { first, block: { number, hash }, records: [...records.values()] })
      savedAt = Date.now()
    }
  }
  return [...records.values()]
}
