import { type Address, type Client, isAddressEqual, zeroAddress } from 'viem'
import { hashOf } from '../chain/hash.js'
import { isKeySignature, isValidSignature } from '../chain/signature.js'
import { accountOf } from '../chain/write.js'
import { InputError, RefusedError } from '../errors.js'
import { appendLeaf } from '../merkle/tree.js'
import { formatDuration } from '../text/duration.js'
import { type EscrowOptions, escrowOf, sidesFor } from './channel.js'
import { requireAmount } from './funds.js'
import { append, lastEntry, ledgerOf, readEntry, turnsIn } from './ledger.js'
import { checkChannel, type Snapshot } from './snapshot.js'
import { leafOf, parseVoucher, requireOwnEscrow, type Voucher, voucherDigest } from './voucher.js'

export type PayeeTerms = EscrowOptions & {
  /** Where vouchers and transcripts are kept. Losing it loses what is unclaimed. */
  stateDir: string
  /** The only token that you take. The default is the native coin. */
  token?: Address
  /** This many seconds before expiry, vouchers are refused and the best one is claimed. The default is 600, and the least 60. */
  margin?: number
  /** Take an ERC-1271 wallet's signature, although the wallet can withdraw it before you claim. */
  trustWallets?: boolean
}

export type TurnOffer = {
  voucher: Voucher
  turn: Uint8Array | string
  /** The least that this turn must add to the total. */
  price: bigint
}

/** `repeated` marks a voucher that was accepted before, and so pays for nothing new. */
export type Acceptance = {
  channelId: Voucher['channelId']
  index: number
  amount: bigint
  total: bigint
  repeated: boolean
}

export function marginOf({ margin = 600 }: PayeeTerms): number {
  if (margin >= 60) return margin
  throw new InputError('BAD_MARGIN', `A margin of ${margin} s leaves too little time to claim. Give at least 60 s.`)
}

async function checkAgainstChannel(
  client: Client,
  voucher: Voucher,
  before: bigint,
  { channel, secondsLeft }: Snapshot,
  terms: PayeeTerms,
): Promise<void> {
  const { token = zeroAddress } = terms
  const margin = marginOf(terms)
  const { other: payer } = sidesFor(channel, accountOf(client).address)
  if (payer.party !== voucher.payer)
    throw new RefusedError('WRONG_PAYER', "The voucher's payer is not the channel's other party.")
  if (!isAddressEqual(channel.token, token))
    throw new RefusedError(
      'WRONG_TOKEN',
      `The channel pays in the token ${channel.token}, not ${token}. Name that token if you take it.`,
    )
  if (!(secondsLeft > margin))
    throw new RefusedError(
      'TOO_LATE',
      `The channel has ended, or will within ${formatDuration(margin)}. Extend it, or open a new one.`,
    )
  if (BigInt(voucher.total) > payer.deposited)
    throw new RefusedError('OVER_DEPOSIT', "The total is more than the payer's deposit. The payer must top up first.")
  // Otherwise a payee that lost its state could be paid again with vouchers that it has claimed already.
  if (BigInt(payer.settled.total) > before)
    throw new RefusedError(
      'STATE_BEHIND',
      'The chain has settled more than you have accepted here. Use the state folder that accepted it, or a new channel.',
    )

  const signed = { digest: voucherDigest(voucher), signature: voucher.signature, from: channel.escrow }
  const signers = [payer.signer, payer.party].filter((signer) => signer !== zeroAddress)
  for (const signer of signers) if (await isKeySignature({ ...signed, signer })) return
  if (terms.trustWallets)
    for (const signer of signers) if (await isValidSignature(client, { ...signed, signer })) return
  throw new RefusedError(
    'BAD_SIGNATURE',
    "The voucher is not signed by the payer's key. A wallet's signature counts only if you trust wallets.",
  )
}

/** Checks a voucher in full, and stores it durably before it returns. Something must still claim it: see `startPayee`. */
export async function acceptVoucher(client: Client, options: PayeeTerms & TurnOffer): Promise<Acceptance> {
  const voucher = parseVoucher(options.voucher)
  requireAmount(options.price)
  requireOwnEscrow(voucher, await escrowOf(client, options))
  if (voucher.turnHash !== hashOf(options.turn))
    throw new RefusedError(
      'WRONG_TURN',
      'The voucher is for other content than this turn. Use the same bytes as the payer.',
    )
  const { channelId } = voucher
  const [index, total] = [voucher.length - 1, BigInt(voucher.total)]
  const ledger = ledgerOf(options.stateDir, voucher, accountOf(client).address, 'accepted')
  const last = await lastEntry(ledger)

  if (index !== turnsIn(last)) {
    const earlier = index < turnsIn(last) ? (await readEntry(ledger, index)).voucher : undefined
    if (JSON.stringify(earlier) === JSON.stringify(voucher))
      return { channelId, index, amount: 0n, total, repeated: true }
    throw new RefusedError(
      'OUT_OF_ORDER',
      `The voucher is for turn ${index}, but the next is turn ${turnsIn(last)}. Send vouchers in order.`,
    )
  }
  const before = BigInt(last.voucher?.total ?? 0)
  if (total - before < options.price)
    throw new RefusedError('UNDERPAID', 'The voucher adds less to the total than the price of this turn.')
  const { peaks, root } = appendLeaf(last.peaks, index, leafOf(index, voucher.salt, voucher.turnHash))
  if (root !== voucher.root)
    throw new RefusedError('WRONG_ROOT', "The voucher's root is not that of the transcript so far.")
  await checkChannel(client, { escrow: voucher.escrow, channelId }, (snapshot) =>
    checkAgainstChannel(client, voucher, before, snapshot, options),
  )

  if (await append(ledger, last, { voucher, peaks }))
    return { channelId, index, amount: total - before, total, repeated: false }
  return acceptVoucher(client, options)
}
