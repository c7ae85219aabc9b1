import type { Client } from 'viem'
import { accountOf } from '../../foundation/chain/account.js'
import { type Channel, type ChannelOptions, type ChannelSide, escrowOf, getChannel, parseChannelId } from './channel.js'
import { bestOf, lastEntry, ledgerOf } from './ledger.js'
import type { Tally, Voucher } from './voucher.js'

/** By paying side, in the token's smallest units. Null where the folder has no voucher of that side. */
export type Unclaimed = { from: bigint | null; to: bigint | null }

export function excessOver(settled: Tally, { total }: Tally): bigint {
  return BigInt(total) > BigInt(settled.total) ? BigInt(total) - BigInt(settled.total) : 0n
}

export async function unclaimedIn(channel: Channel, stateDir: string): Promise<Unclaimed> {
  async function owedBy(payer: ChannelSide, payee: ChannelSide): Promise<bigint | null> {
    const best =
      bestOf(await lastEntry(ledgerOf(stateDir, channel, payee.party, 'accepted'))) ??
      bestOf(await lastEntry(ledgerOf(stateDir, channel, payer.party, 'paid')))
    return best ? excessOver(payer.settled, best) : null
  }
  return { from: await owedBy(channel.from, channel.to), to: await owedBy(channel.to, channel.from) }
}

/** What the vouchers in `stateDir`, accepted or else paid, are worth beyond what the chain has settled. */
export async function getUnclaimed(client: Client, options: ChannelOptions & { stateDir: string }): Promise<Unclaimed> {
  return unclaimedIn(await getChannel(client, options), options.stateDir)
}

/** The best voucher that the client's account has accepted in a channel, to give to `claimVoucher`. */
export async function lastAccepted(
  client: Client,
  options: ChannelOptions & { stateDir: string },
): Promise<Voucher | null> {
  const ref = { ...(await escrowOf(client, options)), channelId: parseChannelId(options.channelId) }
  return bestOf(await lastEntry(ledgerOf(options.stateDir, ref, accountOf(client).address, 'accepted'))) ?? null
}
