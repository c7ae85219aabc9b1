import { type Address, type Client, type Hex, zeroAddress } from 'viem'
import { type WriteOptions, type WriteResult, write } from '../chain/write.js'
import { InputError } from '../errors.js'
import { iHumdRegistryExtensionAbi as abi } from '../generated/IHumdRegistryExtension.js'
import { parsePubkey } from '../identity/ids.js'
import { type HumdOptions, ownStanding, standingOf } from './ownership.js'
import { noRecord } from './read.js'

export type LifecycleOptions = HumdOptions & WriteOptions

const reasons = {
  NoRecord: (humdId: Hex) => noRecord(humdId).message,
  NotPendingOwner: (humdId: Hex, caller: Address) =>
    `${humdId} was not offered to ${caller}. Its owner must first run \`humreg transfer --to ${caller}\`.`,
}

/** The id in its one spelling, once it is known to be held on a registry that has the extension. */
async function heldId(client: Client, options: HumdOptions, lookUp: typeof standingOf): Promise<Hex> {
  const humdId = parsePubkey(options.humdId)
  const { holder, extended } = await lookUp(client, { registry: options.registry, humdId })
  if (!extended) {
    throw new InputError(
      'NO_EXTENSION',
      `The registry at ${options.registry} is a plain IHumdRegistry, which can't transfer or retire a record. Use a HumdRegistry.`,
    )
  }
  if (!holder) throw noRecord(humdId)
  return humdId
}

/** Offers a record to `to`, who must accept it. Until then nothing changes. */
export async function proposeTransfer(
  client: Client,
  options: LifecycleOptions & { to: Address },
): Promise<WriteResult> {
  const args = [await heldId(client, options, ownStanding), options.to] as const
  return (
    await write(client, { address: options.registry, abi, functionName: 'proposeTransfer', args, reasons }, options)
  ).result
}

export function cancelTransfer(client: Client, options: LifecycleOptions): Promise<WriteResult> {
  return proposeTransfer(client, { ...options, to: zeroAddress })
}

/** Takes a record that was offered. A key proof names the old owner, so advertise a newly signed manifest next. */
export async function acceptTransfer(client: Client, options: LifecycleOptions): Promise<WriteResult> {
  const args = [await heldId(client, options, standingOf)] as const
  return (
    await write(client, { address: options.registry, abi, functionName: 'acceptTransfer', args, reasons }, options)
  ).result
}

/** Makes the record read as absent. The id stays reserved, and advertising brings it back. */
export async function retire(client: Client, options: LifecycleOptions): Promise<WriteResult> {
  const args = [await heldId(client, options, ownStanding)] as const
  return (await write(client, { address: options.registry, abi, functionName: 'retire', args, reasons }, options))
    .result
}
