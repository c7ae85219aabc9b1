import type { Client } from 'viem'
import { expiryClock } from '../chain/read.js'
import { signTyped } from '../chain/typed-data.js'
import { accountOf, type WriteOptions, type WriteResult, write } from '../chain/write.js'
import { RefusedError } from '../errors.js'
import { conversationEscrowAbi as abi } from '../generated/ConversationEscrow.js'
import { type Channel, type ChannelSide, type EscrowOptions, escrowOf, getChannel, sidesFor } from './channel.js'
import { type RecipientOptions, reasons } from './funds.js'
import { type Entry, lastEntry, ledgerOf, seal } from './ledger.js'
import type { PayerOptions } from './payer.js'
import {
  abiTally,
  CLOSE_TYPES,
  type Closing,
  domainOf,
  isAhead,
  parseClosing,
  requireOwnEscrow,
  type Tally,
} from './voucher.js'

type Tallies = Pick<Closing, 'from' | 'to'>

/** Both tallies as this party knows them: from its ledgers, or from the chain where that is ahead. */
async function talliesOf(
  client: Client,
  channel: Channel,
  stateDir: string,
  endOf: (ledger: string) => Promise<Entry>,
): Promise<Tallies> {
  const { own } = sidesFor(channel, accountOf(client).address)
  async function tallyOf(side: ChannelSide): Promise<Tally> {
    const { voucher } = await endOf(ledgerOf(stateDir, channel, own.party, side === own ? 'paid' : 'accepted'))
    const { total, length, root } = voucher && isAhead(voucher, side.settled) ? voucher : side.settled
    return { total, length, root }
  }
  return { from: await tallyOf(channel.from), to: await tallyOf(channel.to) }
}

/** Signs an offer to close, good for an hour. From then on you neither pay nor accept in this channel. */
export async function proposeClose(client: Client, options: PayerOptions & { dryRun?: boolean }): Promise<Closing> {
  const channel = await getChannel(client, options)
  const { chainId, escrow, channelId } = channel
  const deadline = (await expiryClock(client)) + 3600
  const { from, to } = await talliesOf(client, channel, options.stateDir, options.dryRun ? lastEntry : seal)
  const signature = options.dryRun
    ? '0x'
    : await signTyped(client, domainOf(channel), CLOSE_TYPES, {
        channelId,
        from: abiTally(from),
        to: abiTally(to),
        deadline,
      })
  return { version: 1, chainId, escrow, channelId, from, to, deadline, signature }
}

export type CloseChannelOptions = EscrowOptions &
  WriteOptions &
  RecipientOptions & { closing: Closing; stateDir: string }

/** Takes the other party's offer, if its tallies are exactly yours, and collects your share. The other then refunds. */
export async function closeChannel(client: Client, options: CloseChannelOptions): Promise<WriteResult> {
  const closing = parseClosing(options.closing)
  requireOwnEscrow(closing, await escrowOf(client, options))
  const { escrow: address, channelId, from, to, deadline, signature } = closing
  const channel = await getChannel(client, closing)

  async function requireAgreement(endOf: (ledger: string) => Promise<Entry>): Promise<void> {
    const ours = await talliesOf(client, channel, options.stateDir, endOf)
    if (JSON.stringify(ours) === JSON.stringify({ from, to })) return
    throw new RefusedError(
      'TALLIES_DIFFER',
      `The offer has ${from.length} and ${to.length} turns, and you have ${ours.from.length} and ${ours.to.length}, or other totals. Claim your best voucher instead.`,
    )
  }
  const args = [
    channelId,
    [abiTally(from), abiTally(to)],
    deadline,
    signature,
    options.recipient ?? accountOf(client).address,
  ] as const
  const send = async (how: WriteOptions): Promise<WriteResult> =>
    (await write(client, { address, abi, functionName: 'close', args, reasons }, how)).result

  // A bad offer must not end the conversation, so the ledgers are sealed only once it has passed.
  await requireAgreement(lastEntry)
  const estimate = await send({ dryRun: true })
  if (options.dryRun) return estimate
  await requireAgreement(seal)
  return send(options)
}
