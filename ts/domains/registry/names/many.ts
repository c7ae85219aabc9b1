// The names of many humds, in few requests.
import type { Address, Client, Hex } from 'viem'
import { multicall } from 'viem/actions'
import { concurrently } from '../../../foundation/concurrently.js'
import { humdNamesAbi as abi } from '../../../generated/HumdNames.js'
import { getName } from './names.js'

/** A deployless call returns at most 24,576 bytes, and the longest name takes 256. */
const PER_CALL = 90
const CALLS_AT_ONCE = 4

async function namesOf(client: Client, names: Address, humdIds: Hex[]): Promise<[Hex, string | null][]> {
  const contracts = humdIds.map((humdId) => ({ address: names, abi, functionName: 'nameOf', args: [humdId] }) as const)
  const results = await multicall(client, { contracts, deployless: true, batchSize: 0 })
  // Not every endpoint takes a deployless call. A single read works there, or says what is wrong.
  return Promise.all(
    humdIds.map(async (humdId, index): Promise<[Hex, string | null]> => {
      const name = results[index]?.result
      return [humdId, name === undefined ? await getName(client, { names, humdId }) : name]
    }),
  )
}

/** A humd that has no name is left out. */
export async function getNames(
  client: Client,
  { names, humdIds, signal }: { names: Address; humdIds: Hex[]; signal?: AbortSignal },
): Promise<Map<Hex, string>> {
  function* batches(): Generator<Hex[]> {
    for (let first = 0; first < humdIds.length; first += PER_CALL) yield humdIds.slice(first, first + PER_CALL)
  }
  const found = new Map<Hex, string>()
  for await (const pairs of concurrently(batches(), CALLS_AT_ONCE, (batch) => namesOf(client, names, batch))) {
    signal?.throwIfAborted()
    for (const [humdId, name] of pairs) if (name) found.set(humdId, name)
  }
  return found
}
