// A `fetch` that answers a 402 by paying.

import type { Address, Client, Hex } from 'viem'
import { isAddress } from 'viem'
import { fromBase64 } from '#platform/bytes'
import { joinPath } from '#platform/disk'
import { accountOf } from '../../foundation/chain/account.js'
import { chainIdOf } from '../../foundation/chain/read.js'
import { InputError, RefusedError, UnavailableError } from '../../foundation/errors.js'
import { tryJson } from '../../foundation/json/parse.js'
import { pause } from '../../foundation/net/pause.js'
import { tooLarge } from '../../foundation/platform/http.js'
import { hashOf, hashWords } from '../../foundation/text/keccak.js'
import { excerpt } from '../../foundation/text/printable.js'
import type { Receipt } from '../attestation/receipt.js'
import { receiptSchema } from '../attestation/receipt.js'
import { verifyReceipt } from '../attestation/verify.js'
import { getChannel } from '../escrow/channel.js'
import type { ResolvePartyOptions } from '../registry/party.js'
import { resolveParty } from '../registry/party.js'
import { requireAddress } from '../subnet/contracts.js'
import { MAX_ANSWER_BYTES } from './answers.js'
import { isUsable, refundExpired } from './channels.js'
import { isSpent } from './eip3009.js'
import type { Oversight, PayingTerms, Signed } from './pay.js'
import { channelTermsOf, signPayment } from './pay.js'
import { soldRequest } from './seller.js'
import { readUpTo, tapped } from './streams.js'
import type { Ticket } from './tickets.js'
import type { ChannelPayload, ExactPayload, PaymentRequired, Scheme } from './wire.js'
import {
  CHANNEL_SCHEME,
  decodeHeader,
  encodeHeader,
  offerSchema,
  REQUIRED,
  RESPONSE,
  requiredSchema,
  SIGNATURE,
  settledSchema,
} from './wire.js'

export type PayingFetchOptions = PayingTerms &
  Partial<Omit<ResolvePartyOptions, 'id'>> & {
    /** Pay only this address, or the proven owner of this agent. An agent needs `registry`. */
    payee?: string
    /** Ask for a signed receipt, which is checked against the request and the answer. The answer is then not streamed. */
    receipt?: boolean
    /** The default is the global one. */
    fetch?: (url: URL, init: RequestInit) => Promise<Response>
    /** For a refund that failed, which is tried again later. */
    onError?: (error: unknown) => void
  }

export type Payment = {
  scheme: Scheme
  payTo: Address
  /** What this call paid: nothing where an earlier one had, or where the seller did not take it. */
  paid: bigint
  transaction: string | null
  /** With what it was signed for: `verifyReceipt` takes `args`, and the answer's bytes as `result`. */
  receipt: (Receipt & { args: object }) | null
}

export type PaidResponse = Response & { payment: Payment | null }

export type PayingFetch = ((input: string | URL | Request, init?: RequestInit) => Promise<PaidResponse>) & {
  /** Empties the channels that have expired, which paid calls also do, and gives their ids. */
  refund(): Promise<Hex[]>
}

type Hop = { url: URL; method: string; headers: Headers; body: Uint8Array | undefined }

type Bought = { response: Response; payment: Payment; ticket: Ticket; isRead?: boolean }

const REDIRECTS = new Set([301, 302, 303, 307, 308])
const MAX_HOPS = 5
const MAX_REQUEST_BYTES = 64 * 1024 * 1024
const RETRY_MS = [100, 1000]
const REFUND_EVERY_MS = 60_000

function nextHop(hop: Hop, { status, headers: answered }: Response): Hop | undefined {
  const url =
    REDIRECTS.has(status) && answered.has('location') && URL.parse(String(answered.get('location')), hop.url.href)
  if (!url) return undefined
  const headers = new Headers(hop.headers)
  if (url.origin !== hop.url.origin)
    for (const name of ['authorization', 'cookie', 'proxy-authorization']) headers.delete(name)
  const isGet = status === 303 ? hop.method !== 'HEAD' : status < 303 && hop.method === 'POST'
  return isGet ? { url, headers, method: 'GET', body: undefined } : { ...hop, url, headers }
}

function termsOf(response: Response, { host }: URL): PaymentRequired {
  const header = response.headers.get(REQUIRED)
  try {
    return decodeHeader(requiredSchema, header ?? '', REQUIRED)
  } catch (cause) {
    throw new RefusedError('NO_OFFER', `${host} wants payment, but not by x402 version 2.`, { cause })
  }
}

async function checkedReceipt(
  given: unknown,
  { offer }: Signed,
  { url, method, body }: Hop,
  answer: Uint8Array,
): Promise<Payment['receipt']> {
  const receipt = receiptSchema.safeParse(given).data
  const line = `${method} ${url.pathname}${url.search}`
  for (const args of receipt?.signer === offer.payTo
    ? [soldRequest(line, hashOf(body ?? '')), soldRequest(line, null)]
    : []) {
    if (receipt && (await verifyReceipt(undefined, { receipt, args, result: answer, offline: true })).verified)
      return { ...receipt, args }
  }
  return null
}

const withBody = (
  { status, statusText, headers }: Response,
  body: ReadableStream<Uint8Array> | Uint8Array | null,
  { url }: Hop,
): Response => Object.defineProperty(new Response(body, { status, statusText, headers }), 'url', { value: url.href })

/** An answer that is cut short, or is an error, stays paid for. One that its reader drops is done with. */
async function endingTicket(response: Response, { discard, release }: Ticket, hop: Hop): Promise<Response> {
  if (response.status >= 400) release()
  else if (!response.body) await discard()
  else return withBody(response, tapped(response.body, { onEnd: discard, onCancel: discard, onStop: release }), hop)
  return response
}

export function payingFetch(client: Client, options: PayingFetchOptions & Oversight): PayingFetch {
  const { escrow, stateDir, registry, payee: id, onError = () => undefined } = options
  let refundedAt = 0

  async function contextOf(): Promise<Parameters<typeof signPayment>[0]> {
    const chainId = await chainIdOf(client)
    return {
      ...options,
      client,
      chainId,
      folder: joinPath(stateDir, 'purchases', `${chainId}-${escrow}-${accountOf(client).address}`.toLowerCase()),
    }
  }

  async function refund(report: (error: unknown) => void): Promise<Hex[]> {
    refundedAt = Date.now()
    return escrow ? refundExpired({ ...(await contextOf()), escrow }, report) : []
  }

  async function payeeOf(): Promise<Address | undefined> {
    if (id === undefined || isAddress(id)) return id as Address | undefined
    return (await resolveParty(client, { ...options, registry: registry ?? requireAddress({}, 'registry'), id }))
      .address
  }

  function send({ url, method, headers: own, body }: Hop, signal: AbortSignal, payment?: string): Promise<Response> {
    const headers = new Headers(own)
    if (payment) headers.set(SIGNATURE, payment)
    return (options.fetch ?? fetch)(url, { method, headers, body, signal, redirect: 'manual' })
  }

  /** Sends the one payment until it is answered or refused. */
  async function present(
    hop: Hop,
    signal: AbortSignal,
    { offer, ticket, payload, earlier }: Signed,
    terms: PaymentRequired,
  ): Promise<Response> {
    const accepted = terms.accepts.find(
      (one) => JSON.stringify(offerSchema.safeParse(one).data) === JSON.stringify(offer),
    )
    const extensions = { ...terms.extensions, humreg: { secret: ticket.secret, receipt: options.receipt } }
    let [failures, sentFrom, more] = [0, -1, {}]
    for (;;) {
      const header = encodeHeader({
        x402Version: 2,
        resource: terms.resource,
        accepted,
        payload: { ...payload, ...more },
        extensions,
      })
      const response = await send(hop, signal, header).catch((cause) => {
        if (signal.aborted || cause instanceof RefusedError) throw cause
        if (failures < RETRY_MS.length) return undefined
        throw new UnavailableError(
          'ANSWER_LOST',
          `${hop.url.host} did not answer the paid request. Make the same request again: it is not paid twice.`,
          { cause },
        )
      })
      const next = response?.status === 402 ? termsOf(response, hop.url).extensions?.humreg?.next : undefined
      if (response && (next === undefined || next <= sentFrom || !earlier)) return response
      await (response ? response.body?.cancel() : pause(RETRY_MS[failures++] as number, signal))
      if (earlier && next !== undefined) [sentFrom, more] = [next, { earlier: await earlier(next) }]
    }
  }

  /** Undefined where an old voucher's channel has ended unclaimed, so that paying anew is not paying twice. */
  async function explain(
    response: Response,
    { url }: Hop,
    { offer, ticket, payload, isNew }: Signed,
  ): Promise<RefusedError | undefined> {
    const said = excerpt(
      response.status === 402 ? (termsOf(response, url).error ?? 'no reason') : 'its answer is not kept',
      300,
    ).replace(/\.$/, '')
    const { voucher, authorization } = payload as Partial<ChannelPayload & ExactPayload>
    const channel = voucher && !isNew ? await getChannel(client, voucher) : undefined
    const isTaken =
      response.status === 410 ||
      (authorization
        ? await isSpent(client, offer.asset, authorization)
        : Boolean(voucher && channel && channel.from.settled.length >= voucher.length))
    if (isTaken) {
      await ticket.discard()
      return new RefusedError(
        'PAID_UNANSWERED',
        `${url.host} has the payment for this request, and does not answer it (${said}). The same request again would pay anew.`,
      )
    }
    if (
      !channel ||
      !escrow ||
      (await isUsable({ ...(await contextOf()), escrow }, channel.channelId, channelTermsOf(offer).margin))
    )
      return new RefusedError(
        'PAYMENT_REFUSED',
        `${url.host} refused the payment: ${said}. The same request again uses the same payment.`,
      )
    await ticket.discard()
    return undefined
  }

  /** The caller ends the ticket, as a redirect is not yet the answer. */
  async function buy(hop: Hop, signal: AbortSignal, terms: PaymentRequired): Promise<Bought> {
    const request = hashWords(hashOf(`${hop.method} ${hop.url.href}`), hashOf(hop.body ?? ''))
    const signed = await signPayment(await contextOf(), terms.accepts, request, await payeeOf())
    const { offer, ticket, isNew } = signed
    try {
      const response = await present(hop, signal, signed, terms)
      const { status, headers, body } = response
      if (status === 402 || (status === 410 && !headers.has(RESPONSE))) {
        await body?.cancel()
        const refusal = await explain(response, hop, signed)
        if (refusal) throw refusal
        return await buy(hop, signal, terms)
      }
      const settled = settledSchema.safeParse(tryJson(fromBase64(headers.get(RESPONSE) ?? ''))).data
      const isTaken = settled?.success || status < 400 || offer.scheme === CHANNEL_SCHEME
      const payment: Payment = {
        scheme: offer.scheme,
        payTo: offer.payTo,
        paid: isNew && isTaken ? BigInt(offer.amount) : 0n,
        transaction: settled?.transaction || null,
        receipt: null,
      }
      const receipt = settled?.extensions?.humreg?.receipt
      if (status >= 400 || !receipt) return { response, payment, ticket }
      const { bytes, isWhole } = await readUpTo(body?.getReader(), MAX_ANSWER_BYTES)
      if (!isWhole) throw tooLarge('An answer with a receipt', MAX_ANSWER_BYTES)
      payment.receipt = await checkedReceipt(receipt, signed, hop, bytes)
      return { response: withBody(response, body && bytes, hop), payment, ticket, isRead: true }
    } catch (error) {
      ticket.release()
      throw error
    }
  }

  async function paidFetch(input: string | URL | Request, init?: RequestInit): Promise<PaidResponse> {
    const first = new Request(input, init)
    const { method, headers, signal, redirect } = first
    // The body is sent twice: to learn the price, and with the payment.
    const { bytes, isWhole } = await readUpTo(first.body?.getReader(), MAX_REQUEST_BYTES)
    if (!isWhole) throw new InputError('TOO_LARGE', "A request's body is at most 64 MiB. Shorten it.")
    let hop: Hop = { url: new URL(first.url), method, headers, body: first.body ? bytes : undefined }
    const { origin } = hop.url
    let bought: Bought | undefined
    try {
      for (let hops = 0; hops <= MAX_HOPS; hops++) {
        let response = await send(hop, signal)
        if (response.status === 402 && !bought) {
          await response.body?.cancel()
          if (hop.url.origin !== origin)
            throw new RefusedError(
              'REDIRECTED',
              `The request was redirected to ${hop.url.host}, which wants payment. If you mean to pay it, ask it directly.`,
            )
          const terms = termsOf(response, hop.url)
          if (Date.now() - refundedAt > REFUND_EVERY_MS) await refund(onError)
          bought = await buy(hop, signal, terms)
          response = bought.response
        }
        const next = redirect === 'manual' ? undefined : nextHop(hop, response)
        if (!next) {
          if (bought?.isRead && response === bought.response) await bought.ticket.discard()
          else if (bought) response = await endingTicket(response, bought.ticket, hop)
          return Object.assign(response, { payment: bought?.payment ?? null })
        }
        await response.body?.cancel()
        if (redirect === 'error') break
        hop = next
      }
      throw new RefusedError('BAD_REDIRECT', `${origin} redirects more often than is allowed.`)
    } catch (error) {
      bought?.ticket.release()
      throw error
    }
  }

  return Object.assign(paidFetch, {
    async refund() {
      const errors: unknown[] = []
      const refunded = await refund((error) => errors.push(error))
      return errors.length ? Promise.reject(errors[0]) : refunded
    },
  })
}

/** A drop-in `fetch` that pays by x402, within `maxPrice` and in `token` alone. Each response has its `payment`, or null. */
export function createPayingFetch(client: Client, options: PayingFetchOptions): PayingFetch {
  return payingFetch(client, options)
}
