import type { Client } from 'viem'
import { accountOf } from '../../foundation/chain/account.js'
import { expiryClock } from '../../foundation/chain/read.js'
import { isJobRunning } from '../../foundation/store/locks.js'
import { hasStore, type StoreOptions } from '../../foundation/store/store.js'
import {
  type Channel,
  type ChannelOptions,
  type ChannelSide,
  type EscrowOptions,
  escrowOf,
  getChannel,
  parseChannelId,
  sidesFor,
} from './channel.js'
import { bestOf, bookOf, type Ledger, lastEntry, ledgerOf, ledgersIn } from './ledger.js'
import { ESCROW_TABLES, openLedgers } from './tables.js'
import { isAhead, type Tally, type Voucher } from './voucher.js'

/** By paying side, in the token's smallest units. Null where the folder has no voucher of that side. */
export type Unclaimed = { from: bigint | null; to: bigint | null }

export function excessOver(settled: Tally, { total }: Tally): bigint {
  return BigInt(total) > BigInt(settled.total) ? BigInt(total) - BigInt(settled.total) : 0n
}

async function bestIn(store: StoreOptions, ledger: Ledger): Promise<Voucher | undefined> {
  return hasStore(store, ESCROW_TABLES) ? bestOf(await lastEntry(await openLedgers(store), ledger)) : undefined
}

export async function unclaimedIn(channel: Channel, store: StoreOptions): Promise<Unclaimed> {
  async function owedBy(payer: ChannelSide, payee: ChannelSide): Promise<bigint | null> {
    const best =
      (await bestIn(store, ledgerOf(channel, payee.party, 'accepted'))) ??
      (await bestIn(store, ledgerOf(channel, payer.party, 'paid')))
    return best ? excessOver(payer.settled, best) : null
  }
  return { from: await owedBy(channel.from, channel.to), to: await owedBy(channel.to, channel.from) }
}

/** What the vouchers in `stateDir`, accepted or else paid, are worth beyond what the chain has settled. */
export async function getUnclaimed(client: Client, options: ChannelOptions & StoreOptions): Promise<Unclaimed> {
  return unclaimedIn(await getChannel(client, options), options)
}

/** The best voucher that the client's account has accepted in a channel, to give to `claimVoucher`. */
export async function lastAccepted(client: Client, options: ChannelOptions & StoreOptions): Promise<Voucher | null> {
  const ref = { ...(await escrowOf(client, options)), channelId: parseChannelId(options.channelId) }
  return (await bestIn(options, ledgerOf(ref, accountOf(client).address, 'accepted'))) ?? null
}

/** An accepted voucher that is worth `amount` more than the chain has settled, in a channel that still runs. */
export type Claimable = { channel: Channel; voucher: Voucher; amount: bigint }

/** All that the client's account can claim now, soonest to expire first. A channel that can't be read goes to `onError`. */
export async function listClaimable(
  client: Client,
  options: EscrowOptions & StoreOptions,
  onError: (error: unknown) => void,
): Promise<Claimable[]> {
  if (!hasStore(options, ESCROW_TABLES)) return []
  const { address } = accountOf(client)
  const book = bookOf(await escrowOf(client, options), address, 'accepted')
  const now = await expiryClock(client)

  const claimable: Claimable[] = []
  for (const { last } of await ledgersIn(await openLedgers(options), book, onError)) {
    const voucher = bestOf(last)
    const channel = voucher && (await getChannel(client, voucher).catch(onError))
    if (!channel || channel.closed || channel.expiresAt <= now) continue
    const { settled } = sidesFor(channel, address).other
    if (isAhead(voucher, settled)) claimable.push({ channel, voucher, amount: excessOver(settled, voucher) })
  }
  return claimable.sort((a, b) => a.channel.expiresAt - b.channel.expiresAt)
}

export const watcherJob = (book: string): string => `watching ${book}`

/** Whether a payee or a paywall of the client's account is running on this database now. */
export async function isWatched(client: Client, options: EscrowOptions & StoreOptions): Promise<boolean> {
  const book = bookOf(await escrowOf(client, options), accountOf(client).address, 'accepted')
  return isJobRunning(await openLedgers(options), watcherJob(book))
}
