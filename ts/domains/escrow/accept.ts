import { type Address, type Client, type Hex, isAddressEqual, zeroAddress } from 'viem'
import { accountOf } from '../../foundation/chain/account.js'
import { optional } from '../../foundation/chain/read.js'
import {
  forContract,
  isKeySignature,
  isValidSignature,
  isWrapped,
  withStandardV,
} from '../../foundation/chain/signature.js'
import { InputError, RefusedError } from '../../foundation/errors.js'
import { appendLeaf } from '../../foundation/merkle/tree.js'
import { formatDuration } from '../../foundation/text/duration.js'
import { hashOf } from '../../foundation/text/keccak.js'
import { type ChannelSide, type EscrowOptions, escrowOf, sidesFor } from './channel.js'
import { DEFAULT_MARGIN, LEAST_MARGIN, requireAmount } from './funds.js'
import {
  append,
  bestOf,
  type Entry,
  isRefused,
  lastEntry,
  ledgerOf,
  readAside,
  readEntry,
  setAside,
  turnsIn,
} from './ledger.js'
import { checkChannel, type Snapshot } from './snapshot.js'
import { isSameTally, leafOf, parseVoucher, requireOwnEscrow, type Voucher, voucherDigest } from './voucher.js'

export type PayeeTerms = EscrowOptions & {
  /** Where vouchers and transcripts are kept. Losing it loses what is unclaimed. */
  stateDir: string
  /** The only token that you take. The default is the native coin. */
  token?: Address
  /** This many seconds before expiry, vouchers are refused and the best one is claimed. The default is 600, and the least 60. */
  margin?: number
  /** Take an ERC-1271 wallet's signature, although the wallet can withdraw it before you claim. */
  trustWallets?: boolean
  /** Never build on a voucher for other content, so that all under a root you claim is yours too. It then ends the conversation. */
  agreedTurnsOnly?: boolean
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
  /** How many turns just before this one were refused. Only present where some were. */
  passedOver?: number
}

export function marginOf({ margin = DEFAULT_MARGIN }: PayeeTerms): number {
  if (margin >= LEAST_MARGIN) return margin
  throw new InputError(
    'BAD_MARGIN',
    `A margin of ${margin} s leaves too little time to claim. Give at least ${LEAST_MARGIN} s.`,
  )
}

/** Refusals that say nothing against the voucher's place in the transcript, so that a later one may build on it. */
const PASSABLE = new Set(['WRONG_TURN', 'UNDERPAID', 'WRONG_TOKEN', 'TOO_LATE', 'OVER_DEPOSIT'])
const MAX_REFUSED_IN_A_ROW = 1000

type Offered = Omit<TurnOffer, 'turn'> & { turnHash: Hex }
type Place = { ledger: string; last: Entry }

const totalOf = (entry: Entry): bigint => BigInt(bestOf(entry)?.total ?? 0)

function payerIn(client: Client, { channel }: Snapshot, voucher: Voucher): ChannelSide {
  const { other: payer } = sidesFor(channel, accountOf(client).address)
  if (payer.party === voucher.payer) return payer
  throw new RefusedError('WRONG_PAYER', "The voucher's payer is not the channel's other party.")
}

function requireTerms(
  voucher: Voucher,
  payer: ChannelSide,
  { channel, secondsLeft }: Snapshot,
  terms: PayeeTerms,
): void {
  const { token = zeroAddress } = terms
  const margin = marginOf(terms)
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
}

/** The voucher with its signature as the contract takes it, if it is the payer's and the ledger is not behind. */
async function authenticate(
  client: Client,
  voucher: Voucher,
  payer: ChannelSide,
  { ledger, last }: Place,
  { trustWallets }: PayeeTerms,
): Promise<Voucher> {
  // Otherwise a payee that lost its state could be paid again with vouchers that it has claimed already.
  if (BigInt(payer.settled.total) > totalOf(last) && !(await isRefused(ledger, payer.settled)))
    throw new RefusedError(
      'STATE_BEHIND',
      'The chain has settled more than you have accepted here. Use the state folder that accepted it, or a new channel.',
    )

  const given = { digest: voucherDigest(voucher), signature: voucher.signature, from: voucher.escrow }
  const signers = [payer.signer, payer.party].filter((signer) => signer !== zeroAddress)
  for (const signer of signers) {
    const signature = await withStandardV({ ...given, signer })
    if (await isKeySignature({ ...given, signer, signature })) return { ...voucher, signature }
  }
  for (const signer of trustWallets ? signers : []) {
    const signature = await forContract(client, { ...given, signer })
    if (await isValidSignature(client, { ...given, signer, signature })) return { ...voucher, signature }
  }
  throw new RefusedError(
    'BAD_SIGNATURE',
    `The voucher is not signed by the payer's key. A wallet's signature counts only if you trust wallets${isWrapped(voucher.signature) ? ' and, for this ERC-6492 one, once the wallet is deployed' : ''}.`,
  )
}

/** The tree's peaks with the voucher's turn, unless its root is not that of `before` and that turn. */
function peaksWith({ length, salt, turnHash, root }: Voucher, before: Entry): Hex[] | undefined {
  const tree = appendLeaf(before.peaks, length - 1, leafOf(length - 1, salt, turnHash))
  return tree.root === root ? tree.peaks : undefined
}

/** The entry that the voucher follows: the ledger's last, or a voucher that was refused since. */
async function entryBefore({ length }: Voucher, { ledger, last }: Place): Promise<Entry | undefined> {
  const gap = length - 1 - turnsIn(last)
  if (gap === 0) return last
  return gap > 0 && gap <= MAX_REFUSED_IN_A_ROW ? readAside(ledger, length - 2) : undefined
}

function outOfOrder({ length }: Voucher, last: Entry): RefusedError {
  return new RefusedError(
    'OUT_OF_ORDER',
    `The voucher is for turn ${length - 1}, but the next is turn ${turnsIn(last)}. Send vouchers in order.`,
  )
}

/** Enters the refused turns between the ledger's end and the voucher's, and gives the new end. */
async function passOver(voucher: Voucher, { ledger, last }: Place): Promise<Entry | undefined> {
  const entries: Entry[] = []
  for (let end = last; turnsIn(end) < voucher.length - 1; entries.push(end)) {
    const refused = (await readAside(ledger, turnsIn(end)))?.voucher
    const peaks = refused && peaksWith(refused, end)
    if (!peaks) throw outOfOrder(voucher, last)
    end = { voucher: refused, peaks, refused: { accepted: bestOf(last) } }
  }
  for (const [at, entry] of entries.entries())
    if (!(await append(ledger, entries[at - 1] ?? last, entry))) return undefined
  return entries.at(-1) ?? last
}

/** Undefined where another process wrote to the ledger first. */
async function admit(
  client: Client,
  voucher: Voucher,
  place: Place,
  options: PayeeTerms & Offered,
): Promise<Acceptance | undefined> {
  const { ledger, last } = place
  const { channelId } = voucher
  const [index, total] = [voucher.length - 1, BigInt(voucher.total)]
  if (voucher.turnHash !== options.turnHash)
    throw new RefusedError(
      'WRONG_TURN',
      'The voucher is for other content than this turn. Use the same bytes as the payer, or have it pay the next turn.',
    )
  if (index < turnsIn(last)) {
    const earlier = bestOf(await readEntry(ledger, index))
    if (earlier && isSameTally(earlier, voucher) && earlier.turnHash === voucher.turnHash)
      return { channelId, index, amount: 0n, total, repeated: true }
  }
  const before = await entryBefore(voucher, place)
  if (!before) throw outOfOrder(voucher, last)
  // What refused vouchers added has bought nothing yet, so it counts here.
  const amount = total - totalOf(last)
  if (amount < options.price)
    throw new RefusedError(
      'UNDERPAID',
      `The voucher adds less than this turn's price. The payer can make it up by paying the missing ${options.price - amount} of the token's smallest units as turn ${index + 1}.`,
    )
  const peaks = peaksWith(voucher, before)
  if (!peaks) throw new RefusedError('WRONG_ROOT', "The voucher's root is not that of the transcript so far.")
  const checked = await checkChannel(client, voucher, (snapshot) => {
    const payer = payerIn(client, snapshot, voucher)
    requireTerms(voucher, payer, snapshot, options)
    return authenticate(client, voucher, payer, place, options)
  })

  const end = await passOver(voucher, place)
  const stored = end && (await append(ledger, end, { voucher: checked, peaks }))
  const passedOver = index - turnsIn(last)
  return stored ? { channelId, index, amount, total, repeated: false, ...(passedOver && { passedOver }) } : undefined
}

/** The payer's transcript has the turn whatever we say of it, so a genuine voucher is kept although it is refused. */
async function keepRefused(client: Client, voucher: Voucher, place: Place, terms: PayeeTerms): Promise<void> {
  const before = await entryBefore(voucher, place)
  const peaks = before && peaksWith(voucher, before)
  const genuine =
    peaks &&
    (await checkChannel(client, voucher, (snapshot) =>
      authenticate(client, voucher, payerIn(client, snapshot, voucher), place, terms),
    ).catch(optional))
  if (peaks && genuine) await setAside(place.ledger, { voucher: genuine, peaks })
}

/** Checks a voucher in full, and stores it durably before it returns. Something must still claim it: see `startPayee`. */
export async function acceptVoucher(client: Client, options: PayeeTerms & TurnOffer): Promise<Acceptance> {
  return acceptByHash(client, { ...options, turnHash: hashOf(options.turn) })
}

/** The same, for a turn of which only the hash is at hand. */
export async function acceptByHash(client: Client, options: PayeeTerms & Offered): Promise<Acceptance> {
  const voucher = parseVoucher(options.voucher)
  requireAmount(options.price)
  requireOwnEscrow(voucher, await escrowOf(client, options))
  const ledger = ledgerOf(options.stateDir, voucher, accountOf(client).address, 'accepted')
  for (;;) {
    const place = { ledger, last: await lastEntry(ledger) }
    try {
      const acceptance = await admit(client, voucher, place, options)
      if (acceptance) return acceptance
    } catch (error) {
      const isPassable =
        error instanceof RefusedError &&
        PASSABLE.has(error.code) &&
        !(options.agreedTurnsOnly && error.code === 'WRONG_TURN')
      if (isPassable) await keepRefused(client, voucher, place, options)
      throw error
    }
  }
}
