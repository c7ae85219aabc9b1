import type { Client } from 'viem'
import { accountOf } from '../../foundation/chain/account.js'
import { checksummed } from '../../foundation/chain/address.js'
import { type SignAs, signForContract } from '../../foundation/chain/sign.js'
import { InputError, RefusedError } from '../../foundation/errors.js'
import { appendLeaf } from '../../foundation/merkle/tree.js'
import { randomHex } from '../../foundation/text/hex.js'
import { hashOf } from '../../foundation/text/keccak.js'
import { type Channel, type ChannelOptions, type ChannelSide, sidesFor } from './channel.js'
import { requireAmount } from './funds.js'
import { append, lastEntry, ledgerOf, readEntry, turnsIn } from './ledger.js'
import { checkChannel } from './snapshot.js'
import { leafOf, type Voucher, voucherTyped } from './voucher.js'

export type PayerOptions = ChannelOptions &
  SignAs & {
    /** Where vouchers and transcripts are kept. Losing it can lose money. */
    stateDir: string
  }

export type PayTurnOptions = PayerOptions & {
  /** The turn's number, from 0. Paying a number again gives the same voucher, so a retry never pays twice. */
  index: number
  turn: Uint8Array | string
  /** This turn's price. */
  amount: bigint
  /** The most that the total may reach. */
  cap: bigint
}

/** The side that the client's account pays for, as its party or as its voucher key. */
function payingSide(client: Client, channel: Channel, { wallet }: SignAs): ChannelSide {
  const address = checksummed(wallet ?? accountOf(client).address)
  const sides = [channel.from, channel.to]
  const own = sides.find(({ party }) => party === address) ?? sides.find(({ signer }) => signer === address)
  return own ?? sidesFor(channel, address).own
}

async function payerLedger(client: Client, options: PayerOptions): Promise<string> {
  return checkChannel(client, options, ({ channel }) =>
    ledgerOf(options.stateDir, channel, payingSide(client, channel, options).party, 'paid'),
  )
}

/** The newest voucher that you signed in a channel, or null. After a restart, go on from its `length`. */
export async function lastPaid(client: Client, options: PayerOptions): Promise<Voucher | null> {
  return (await lastEntry(await payerLedger(client, options))).voucher ?? null
}

/** Signs the voucher for a turn, and stores it before it returns. */
export async function payTurn(client: Client, options: PayTurnOptions): Promise<Voucher> {
  const { index, amount, cap } = options
  requireAmount(amount)
  const turnHash = hashOf(options.turn)
  const ledger = await payerLedger(client, options)
  const last = await lastEntry(ledger)
  if (!Number.isInteger(index) || index < 0 || index > turnsIn(last)) {
    throw new InputError(
      'BAD_INDEX',
      `Turn ${index} can't be paid, as the next is turn ${turnsIn(last)}. Pay turns in order.`,
    )
  }
  if (index < turnsIn(last)) {
    const { voucher } = await readEntry(ledger, index)
    const before = index ? (await readEntry(ledger, index - 1)).voucher : undefined
    if (voucher?.turnHash === turnHash && BigInt(voucher.total) - BigInt(before?.total ?? 0) === amount) return voucher
    throw new RefusedError(
      'TURN_ALREADY_PAID',
      `Turn ${index} was paid with other content or another price. The next is turn ${turnsIn(last)}: if the payee refused this one, pay that with only what is still missing.`,
    )
  }

  const total = BigInt(last.voucher?.total ?? 0) + amount
  if (!(total <= cap))
    throw new RefusedError('OVER_CAP', 'This turn would take the total over the spending cap. Raise the cap to go on.')
  const ref = await checkChannel(client, options, ({ channel, secondsLeft }) => {
    const { party, deposited, settled } = payingSide(client, channel, options)
    if (secondsLeft <= 0)
      throw new RefusedError('CHANNEL_ENDED', 'The channel has expired or was closed. Open a new one.')
    if (total > deposited)
      throw new RefusedError(
        'OVER_DEPOSIT',
        'This turn would take the total over your deposit. Use `humreg escrow top-up CHANNEL --amount A` first.',
      )
    if (settled.length > index)
      throw new InputError(
        'STATE_BEHIND',
        `The chain has settled more turns than ${ledger} holds. Use the state folder that paid them.`,
      )
    return { chainId: channel.chainId, escrow: channel.escrow, channelId: channel.channelId, payer: party }
  })

  const salt = randomHex(32)
  const { peaks, root } = appendLeaf(last.peaks, index, leafOf(index, salt, turnHash))
  const tally = { total: String(total), length: index + 1, root }
  const signature = await signForContract(client, voucherTyped({ ...ref, ...tally }), options)
  const voucher: Voucher = { version: 1, ...ref, ...tally, salt, turnHash, signature }
  // If another process paid this turn meanwhile, our signature is dropped unseen.
  return (await append(ledger, last, { voucher, peaks })) ? voucher : payTurn(client, options)
}
