import type { Client } from 'viem'
import { atOneBlock, findFirstBlock } from '../chain/blocks.js'
import { UnavailableError } from '../errors.js'
import { standingOf } from '../registry/ownership.js'
import { noRecord } from '../registry/read.js'
import { collectChanges, type RegistryChange } from './changes.js'
import { type ResolveIdOptions, resolveId } from './resolve.js'

export type HistoryOptions = ResolveIdOptions & { signal?: AbortSignal }

/** Every change to one record, oldest first. A retired record is found by its pubkey or DID. */
export async function history(client: Client, options: HistoryOptions): Promise<RegistryChange[]> {
  const { registry, firstBlock, signal } = options
  const humdId = await resolveId(client, options)
  if (!(await standingOf(client, { registry, humdId })).holder) throw noRecord(humdId)
  const { value } = await atOneBlock(client, async ({ number: to }) => {
    const from = Number(firstBlock ?? (await findFirstBlock(client, registry, to)))
    return collectChanges(client, { registry, humdId, from, to, signal })
  })
  if (value[0]?.type === 'advertised') return value
  throw new UnavailableError(
    'INCOMPLETE',
    "The RPC has no log of this record's first advertise. Check the deployment's firstBlock, or use an endpoint that keeps old logs.",
  )
}
