// All that retiring an agent takes, as steps. What is done already is left out, so a run can be repeated.

import { type Address, type Client, decodeEventLog, encodeEventTopics, type Hex, isAddressEqual, zeroHash } from 'viem'
import { accountOf } from '../foundation/chain/account.js'
import { scanLogs } from '../foundation/chain/logs.js'
import { headNumber } from '../foundation/chain/read.js'
import { type WriteOptions, type WriteResult, write } from '../foundation/chain/write.js'
import { concurrently } from '../foundation/concurrently.js'
import { HumregError, systemCodeOf } from '../foundation/errors.js'
import { agentDid, type Did, humanDid } from '../foundation/identity/ids.js'
import { humdNamesAbi } from '../generated/HumdNames.js'
import { iHumdRegistryAbi } from '../generated/IHumdRegistry.js'
import { updatePreferences } from './preferences/change.js'
import { readAccount } from './preferences/read.js'
import { readRecords } from './registry/discovery/records.js'
import { checkAdmission } from './registry/gates/admission.js'
import { retire } from './registry/lifecycle.js'
import { clearName, getName } from './registry/names/names.js'
import { ownStanding } from './registry/ownership.js'
import type { SubnetAddresses } from './subnet/deployment.js'

type LeaveOptions = SubnetAddresses & { humdId: Hex; cacheDir?: string }
type Send = (how: WriteOptions) => Promise<WriteResult>

export type Leaving = {
  /** Those whose rules will block the key. */
  blockedBy: Did[]
  freedName: string | null
  warnings: string[]
  steps: Send[]
}

const READS_AT_ONCE = 16

/** The owner, and each other agent of the owner's whose rules could let the key in. */
async function whoMustBlock(client: Client, options: LeaveOptions): Promise<Did[]> {
  const { preferences, humdId } = options
  if (!preferences) return []
  const { address } = accountOf(client)
  const [person, leaving] = [humanDid(address), agentDid(humdId)]
  const parties: Did[] = [person]
  for (const record of (await readRecords(client, { ...options, withURIs: false })).records)
    if (isAddressEqual(record.owner, address) && record.humdId !== humdId) parties.push(agentDid(record.humdId))

  const open = new Set<Did>()
  for await (const { did, profile, blocklist } of concurrently(parties.values(), READS_AT_ONCE, async (did) => ({
    did,
    ...(await readAccount(client, { preferences, did })),
  }))) {
    const letsIn = profile?.rules.some(({ policy, sender = leaving }) => policy === 'allow' && sender === leaving)
    if ((did === person || letsIn) && !blocklist.includes(leaving)) open.add(did)
  }
  return parties.filter((did) => open.has(did))
}

/** The contract shows no name for a record that is not live, so its logs must tell. */
async function lastName(client: Client, names: Address, { humdId, firstBlock }: LeaveOptions): Promise<string> {
  const event = { abi: humdNamesAbi, eventName: 'NameSet' } as const
  const topics = encodeEventTopics({ ...event, args: { humdId } }) as Hex[]
  const to = Number(await headNumber(client))
  let name = ''
  for await (const { value } of scanLogs(client, { address: names, topics, from: firstBlock, to }))
    for (const log of value) name = decodeEventLog({ ...event, ...log }).args.name
  return name
}

async function planName(client: Client, options: LeaveOptions, isLive: boolean): Promise<Omit<Leaving, 'blockedBy'>> {
  const { registry, names, humdId } = options
  const nothing = { freedName: null, warnings: [], steps: [] }
  if (!names) return nothing
  const clear: Send = (how) => clearName(client, { ...how, names, humdId })
  if (isLive) {
    const freedName = await getName(client, { names, humdId })
    return freedName ? { ...nothing, freedName, steps: [clear] } : nothing
  }
  try {
    const freedName = await lastName(client, names, options)
    if (!freedName) return nothing
    await checkAdmission(client, { registry, humdId })
    // Only a live record's name can be freed. With no manifest, this one proves no key while it lasts.
    const revive: Send = (how) =>
      write(
        client,
        { address: registry, abi: iHumdRegistryAbi, functionName: 'advertise', args: [humdId, zeroHash, ''] },
        how,
      )
    return { ...nothing, freedName, steps: [revive, clear] }
  } catch (error) {
    if (!(error instanceof HumregError)) throw error
    return { ...nothing, warnings: [`If it has a name, that stays reserved. ${error.message} Then retire it again.`] }
  }
}

/** The key is blocked first, since it may have leaked. The record goes last, since freeing its name needs it. */
export async function planLeaving(client: Client, options: LeaveOptions): Promise<Leaving> {
  const { registry, preferences, humdId } = options
  const end: Send = (how) => retire(client, { ...how, registry, humdId })
  const { record, holder } = await ownStanding(client, { registry, humdId })
  // Whatever would refuse the last step does so before anything is sent. A record that a gate hides is not retired.
  const isRetired = await end({ dryRun: true }).then(
    () => false,
    (error) => (holder && systemCodeOf(error) === 'NO_RECORD' ? true : Promise.reject(error)),
  )

  const blockedBy = await whoMustBlock(client, options)
  const blocks = blockedBy.map(
    (did): Send =>
      (how) =>
        updatePreferences(client, { ...how, preferences, did, block: [agentDid(humdId)] }),
  )
  const name = await planName(client, options, record !== null)
  const ending = isRetired && name.steps.length === 0 ? [] : [...name.steps, end]
  return { ...name, blockedBy, steps: [...blocks, ...ending] }
}

/** Gives the last transaction, with the gas and cost of them all. */
export async function leave({ steps }: Leaving, options: WriteOptions): Promise<WriteResult> {
  // A dry run simulates each step after those before it.
  const how = options.dryRun ? { ...options, unsigned: [] } : options
  let total: WriteResult = { transactionHash: null, blockNumber: null, gas: 0n, cost: 0n }
  for (const send of steps) {
    const result = await send(how)
    total = { ...result, gas: total.gas + result.gas, cost: total.cost + result.cost }
  }
  return total
}
