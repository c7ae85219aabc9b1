// Turns a seller's offers into one signed payment.

import type { Address, Client, Hex } from 'viem'
import { isAddressEqual, zeroAddress } from 'viem'
import * as z from 'zod'
import { accountOf } from '../../foundation/chain/account.js'
import { formatAmount } from '../../foundation/chain/amount.js'
import { optional } from '../../foundation/chain/read.js'
import { mayHaveLanded } from '../../foundation/chain/send-failure.js'
import { signForContract } from '../../foundation/chain/sign.js'
import { getUnit } from '../../foundation/chain/token.js'
import { InputError, RefusedError, UnavailableError } from '../../foundation/errors.js'
import { unixNow } from '../../foundation/text/duration.js'
import { randomHex } from '../../foundation/text/hex.js'
import { hashOf, hashWords } from '../../foundation/text/keccak.js'
import type { EscrowOptions } from '../escrow/channel.js'
import { lastEntry, ledgerOf, readEntry, turnsIn } from '../escrow/ledger.js'
import { payTurn } from '../escrow/payer.js'
import type { Voucher } from '../escrow/voucher.js'
import { MAX_AMOUNT } from '../escrow/voucher.js'
import { currentChannel, openFor, topUpFor, whilePaying } from './channels.js'
import { isSpent, typedAuthorization } from './eip3009.js'
import type { Ticket } from './tickets.js'
import { newTicket, resumeTicket } from './tickets.js'
import type { Offer, Scheme } from './wire.js'
import { channelTermsSchema, MAX_EARLIER, networkOf, offerSchema, parsePart, SCHEMES, turnOf } from './wire.js'

/** Money that is about to be committed: a price, or a deposit into a channel with that payee. `id` names one that may come again. */
export type Commitment = { kind: 'price' | 'deposit'; scheme: Scheme; amount: bigint; payTo: Address; id?: Hex }

export type PayingTerms = EscrowOptions & {
  /** Where channels and unanswered payments are kept. Losing it can lose money. */
  stateDir: string
  /** The most for one request, in the token's smallest units. Without it, nothing is paid. */
  maxPrice?: bigint
  /** The only token that is paid in. The default is the native coin. */
  token?: Address
  /** Pay through a channel, into which this much goes at first and whenever it runs dry. */
  deposit?: bigint
  /** For how many seconds a new channel locks its deposit. The default is a day. */
  expiresIn?: number
}

/** What a caller with a budget adds. `commit` gives the function that takes a commitment back. */
export type Oversight = {
  approve?(offer: Offer, purchase: Hex): Promise<void>
  commit?(commitment: Commitment): Promise<() => Promise<void>>
  /** The deposit for a seller that takes only channels, where none is set. */
  depositFor?(price: bigint): Promise<bigint>
}

/** `isNew` is false where an earlier call paid. `earlier` gives the vouchers that the seller says it lacks. */
export type Signed = {
  offer: Offer
  ticket: Ticket
  payload: object
  isNew: boolean
  earlier?(from: number): Promise<Voucher[]>
}

type Context = PayingTerms & Oversight & { client: Client; chainId: number; folder: string }

const MAX_VALIDITY = 3600

async function committed<T>({ commit }: Context, commitment: Commitment, spend: () => Promise<T>): Promise<T> {
  const takeBack = await commit?.(commitment)
  return spend().catch(async (error) => {
    const mayBeSpent = commitment.kind === 'deposit' ? mayHaveLanded(error) : error instanceof UnavailableError
    if (!mayBeSpent) await takeBack?.()
    throw error
  })
}

const exactCommitment = ({ amount, payTo }: Offer, nonce: Hex): Commitment => ({
  kind: 'price',
  scheme: 'exact',
  amount: BigInt(amount),
  payTo,
  id: nonce,
})

/** A retry signs under the same nonce, so that at most one of the two can ever be settled. */
async function signExact(context: Context, offer: Offer, ticket: Ticket): Promise<Signed> {
  const { client, chainId } = context
  const { name, version } = parsePart(
    z.object({ name: z.string(), version: z.string() }),
    offer.extra,
    "The offer's extra",
  )
  const validBefore = String(unixNow() + Math.ceil(Math.min(offer.maxTimeoutSeconds, MAX_VALIDITY)))
  const authorization = {
    from: accountOf(client).address,
    to: offer.payTo,
    value: offer.amount,
    validAfter: '0',
    validBefore,
    nonce: ticket.nonce,
  }
  const isNew = !ticket.isResumed || !(await isSpent(client, offer.asset, authorization))
  // The money moves only now, however long ago it was first committed.
  if (ticket.isResumed && isNew) await context.commit?.(exactCommitment(offer, ticket.nonce))
  const signature = await signForContract(
    client,
    typedAuthorization({ name, version, chainId, verifyingContract: offer.asset }, authorization),
  )
  return { offer, ticket, payload: { signature, authorization }, isNew }
}

function signedInChannel({ client, stateDir }: Context, offer: Offer, ticket: Ticket, voucher: Voucher): Signed {
  const ledger = ledgerOf(stateDir, voucher, accountOf(client).address, 'paid')
  async function earlier(from: number): Promise<Voucher[]> {
    const indices = Array.from(
      { length: Math.max(0, Math.min(MAX_EARLIER, voucher.length - 1 - from)) },
      (_, at) => from + at,
    )
    return Promise.all(indices.map(async (index) => (await readEntry(ledger, index)).voucher as Voucher))
  }
  return { offer, ticket, payload: { voucher, nonce: ticket.nonce }, isNew: !ticket.isResumed, earlier }
}

/** Undefined where the run that made the ticket ended before it signed. */
async function findVoucher(
  { client, chainId, escrow, stateDir }: Context,
  { channel, nonce }: Ticket,
  line: string,
): Promise<Voucher | undefined> {
  if (!channel || !escrow) return undefined
  const ledger = ledgerOf(stateDir, { chainId, escrow, ...channel }, accountOf(client).address, 'paid')
  for (let index = channel.index, end = turnsIn(await lastEntry(ledger)); index < end; index++) {
    const { voucher } = await readEntry(ledger, index)
    if (voucher?.turnHash === hashOf(turnOf(line, nonce))) return voucher
  }
  return undefined
}

export const channelTermsOf = (offer: Offer): z.infer<typeof channelTermsSchema> =>
  parsePart(channelTermsSchema, offer.extra, "The offer's extra")

/** Undefined where there is no channel with enough in it, and no deposit to make one with. */
function payInChannel(context: Context, offer: Offer, purchase: Hex, mayDeposit: boolean): Promise<Signed | undefined> {
  const { client, folder, stateDir, expiresIn = 86_400 } = context
  const { escrow, margin, request: line } = channelTermsOf(offer)
  const purse = { client, escrow, stateDir, folder }
  const [price, terms] = [BigInt(offer.amount), { scheme: offer.scheme, payTo: offer.payTo }]
  return whilePaying(purse, offer, async () => {
    const current = await currentChannel(purse, offer, margin)
    const { index = 0, left = 0n } = current ?? {}
    let channelId = current?.channel.channelId
    if (!channelId || left < price) {
      const amount = context.deposit ?? (mayDeposit ? await context.depositFor?.(price) : undefined)
      if (amount === undefined) return undefined
      if (left + amount < price)
        throw new InputError('BAD_AMOUNT', 'The deposit is less than the price of one request. Raise it.')
      channelId = await committed(context, { ...terms, kind: 'deposit', amount }, async () =>
        current
          ? topUpFor(purse, current.channel, { amount, maxLock: Math.max(expiresIn, 30 * 86_400) })
          : openFor(purse, offer, { amount, expiresIn, margin }),
      )
    }
    const channel = { channelId: channelId as Hex, index }
    return committed(context, { ...terms, kind: 'price', amount: price }, async () => {
      const ticket = await newTicket(folder, purchase, { scheme: offer.scheme, nonce: randomHex(16), channel })
      const voucher = await payTurn(client, {
        escrow,
        stateDir,
        ...channel,
        turn: turnOf(line, ticket.nonce),
        amount: price,
        cap: MAX_AMOUNT,
      }).catch(async (error) => {
        await (error instanceof UnavailableError ? ticket.release() : ticket.discard())
        throw error
      })
      return signedInChannel(context, offer, ticket, voucher)
    })
  })
}

/** The offers on our chain, in our token, within our price. Else it says what stands in the way. */
async function usableOffers(
  { client, chainId, escrow, maxPrice, token = zeroAddress }: Context,
  accepts: unknown[],
): Promise<Offer[]> {
  const known = accepts
    .flatMap((one) => offerSchema.safeParse(one).data ?? [])
    .filter(({ scheme, extra }) =>
      scheme === 'exact'
        ? (extra?.assetTransferMethod ?? 'eip3009') === 'eip3009'
        : channelTermsSchema.safeParse(extra).data?.escrow.toLowerCase() === String(escrow).toLowerCase(),
    )
  const here = known.filter(({ network }) => network === networkOf(chainId))
  if (here.length === 0)
    throw new RefusedError(
      'NO_OFFER',
      `The seller takes neither exact nor this subnet's channels on chain ${chainId}. Use the subnet that it is on.`,
    )
  const ours = here.filter(({ asset }) => isAddressEqual(asset, token))
  const [cheapest] = ours.sort((a, b) => Number(BigInt(a.amount) - BigInt(b.amount)))
  if (!cheapest) {
    const { asset, amount } = here[0] as Offer
    const unit = await getUnit(client, { token: asset }).catch(optional)
    const asked = `${unit ? formatAmount(BigInt(amount), unit) : `${amount} units`} in ${asset === zeroAddress ? 'the native coin' : `the token ${asset}`}`
    throw new RefusedError(
      'WRONG_TOKEN',
      `The seller asks for ${asked}, which you did not name. If you trust it, give --token and --max-price.`,
    )
  }
  const affordable = ours.filter(({ amount }) => maxPrice !== undefined && BigInt(amount) <= maxPrice)
  if (affordable.length) return affordable
  const price = formatAmount(BigInt(cheapest.amount), await getUnit(client, { token }))
  throw maxPrice === undefined
    ? new InputError('NO_MAX_PRICE', `This costs ${price}, and nothing is paid without a limit. Give --max-price.`)
    : new RefusedError('OVER_MAX_PRICE', `This costs ${price}, which is over your maximum, so nothing was paid.`)
}

/** Reuses a payment for the same request that got no answer, or else makes one. `payee` is whom it must go to. */
export async function signPayment(
  context: Context,
  accepts: unknown[],
  request: Hex,
  payee: Address | undefined,
): Promise<Signed> {
  const { folder } = context
  const usable = await usableOffers(context, accepts)
  const payTo = payee ?? (usable[0] as Offer).payTo
  const offers = usable.filter((offer) => isAddressEqual(offer.payTo, payTo))
  if (offers.length === 0)
    throw new RefusedError(
      'WRONG_PAYEE',
      `The seller wants ${usable[0]?.payTo} paid, and not ${payTo}, whom you named. Nothing was paid.`,
    )
  const purchaseOf = (offer: Offer): Hex =>
    hashWords(request, offer.payTo, offer.asset, BigInt(offer.amount), SCHEMES.indexOf(offer.scheme))

  for (const offer of offers) {
    const ticket = await resumeTicket(folder, purchaseOf(offer))
    if (!ticket) continue
    try {
      if (offer.scheme === 'exact') return await signExact(context, offer, ticket)
      const voucher = await findVoucher(context, ticket, channelTermsOf(offer).request)
      if (voucher) return signedInChannel(context, offer, ticket, voucher)
      await ticket.discard()
    } catch (error) {
      ticket.release()
      throw error
    }
  }

  const [exact, channel] = SCHEMES.map((scheme) => offers.find((offer) => offer.scheme === scheme))
  // One approval covers either scheme, so it is for the dearer.
  await context.approve?.(offers.findLast((offer) => offer === exact || offer === channel) as Offer, request)
  const inChannel = channel && (await payInChannel(context, channel, purchaseOf(channel), !exact))
  if (inChannel) return inChannel
  if (!exact)
    throw new InputError(
      'NO_DEPOSIT',
      `This seller is paid through a channel, and you have none with enough in it. Give --deposit.`,
    )
  const nonce = randomHex(32)
  return committed(context, exactCommitment(exact, nonce), async () => {
    const ticket = await newTicket(folder, purchaseOf(exact), { scheme: 'exact', nonce })
    return signExact(context, exact, ticket).catch((error) => ticket.discard().then(() => Promise.reject(error)))
  })
}
