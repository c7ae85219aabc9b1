// One paid request, from its 402 to its answer, whatever kind of server it came to.

import type { Address, Client, Hex } from 'viem'
import { getAddress, zeroAddress } from 'viem'
import { joinPath } from '#platform/disk'
import { accountOf } from '../../foundation/chain/account.js'
import { causesOf } from '../../foundation/chain/failure.js'
import { chainIdOf } from '../../foundation/chain/read.js'
import { InputError, RefusedError } from '../../foundation/errors.js'
import { NO_BODY } from '../../foundation/net/fetch.js'
import { pause } from '../../foundation/net/pause.js'
import { parseServiceUrl } from '../../foundation/net/request.js'
import { waitForTurn } from '../../foundation/turns.js'
import type { Receipt } from '../attestation/receipt.js'
import { signReceipt } from '../attestation/sign.js'
import { marginOf } from '../escrow/accept.js'
import type { PayeeOptions } from '../escrow/payee.js'
import { startPayee } from '../escrow/payee.js'
import type { Answer } from './answers.js'
import { MAX_ANSWER_BYTES, openAnswers } from './answers.js'
import type { Routes } from './prices.js'
import { priceList } from './prices.js'
import { checkChannelPayment, VouchersMissing } from './sell-channel.js'
import type { Sale } from './sell-exact.js'
import { checkExact, exactDomain } from './sell-exact.js'
import type { BodyHash } from './streams.js'
import { bodyHash, readUpTo } from './streams.js'
import type { Offer, PaymentPayload, Scheme } from './wire.js'
import {
  CHANNEL_SCHEME,
  decodeHeader,
  encodeHeader,
  networkOf,
  paymentSchema,
  REQUIRED,
  RESPONSE,
  SCHEMES,
  SIGNATURE,
} from './wire.js'

export type SellerOptions = Omit<PayeeOptions, 'agreedTurnsOnly'> & {
  /** In the token's smallest units, for whatever `routes` leaves out. */
  price: bigint
  routes?: Routes
  /** The default is each that the token and the subnet allow. */
  schemes?: readonly Scheme[]
  /** The URL of an x402 facilitator, which settles `exact` payments. Without it, the client's account does. */
  facilitator?: string
  /** With it, a buyer who asks gets a signed receipt. `humdId` names your agent in that. */
  attestations?: Address
  humdId?: Hex
  /** For how many seconds a lost answer can be had again. The default is a day. */
  retention?: number
  /** For a paid request's body. The default is 64 MiB. */
  maxBodyBytes?: number
}

/** A request. Its body goes through `hash`, when it is served and when it is only compared with an earlier one. */
export type Visit = {
  method: string
  url: URL
  payment: string | null | undefined
  serve(hash: BodyHash, id: Hex): Promise<Response>
  discardBody(hash: BodyHash): Promise<void>
}

export type Seller = {
  payTo: Address
  schemes: Scheme[]
  /** Undefined for a free route. It never rejects. */
  sell(visit: Visit): Promise<Response | undefined>
  stop(): Promise<void>
}

/** What a receipt's `args` are. */
export const soldRequest = (line: string, body: Hex | null): object => ({ request: line, body })

/** The offer repeats it twice, in a header. */
const MAX_REQUEST_LINE = 3000
const BUYERS_FAULTS = new Set(['BAD_PAYMENT', 'BAD_JSON', 'TOO_LARGE', 'TOO_DEEP'])

function problem(status: number, code: string, message: string, headers: Record<string, string> = {}): Response {
  return Response.json({ error: { code, message } }, { status, headers: { 'cache-control': 'no-store', ...headers } })
}

export async function openSeller(client: Client, options: SellerOptions): Promise<Seller> {
  const {
    token = zeroAddress,
    escrow,
    stateDir,
    attestations,
    retention = 86_400,
    maxBodyBytes = 64 * 1024 * 1024,
    onError,
  } = options
  const priceOf = priceList(options.price, options.routes)
  const facilitator =
    options.facilitator === undefined ? undefined : parseServiceUrl(options.facilitator, 'The facilitator')
  const payTo = getAddress(accountOf(client).address)
  const [chainId, domain] = await Promise.all([chainIdOf(client), exactDomain(client, token)])
  const extras = {
    exact: domain && (() => ({ name: domain.name, version: domain.version })),
    [CHANNEL_SCHEME]: escrow && ((line: string) => ({ escrow, margin: marginOf(options), request: line })),
  }
  const schemes = [...(options.schemes ?? SCHEMES.filter((scheme) => extras[scheme]))]
  if (schemes.length === 0 || schemes.some((scheme) => !extras[scheme]))
    throw new InputError(
      'NO_SCHEME',
      '`exact` needs a token with EIP-3009, and `humreg-channel` a subnet with an escrow. Check the token and the deployment.',
    )

  const folder = joinPath(stateDir, 'sales', `${chainId}-${payTo}`.toLowerCase())
  const answers = openAnswers(folder, onError)
  const watcher = escrow ? await startPayee(client, options) : undefined
  const stopping = new AbortController()
  const pruning = (async () => {
    for (; !stopping.signal.aborted; await pause(600_000, stopping.signal))
      await answers.prune(retention * 1000).catch(onError)
  })()

  const offersFor = (price: bigint, line: string): Offer[] =>
    schemes.map((scheme) => ({
      scheme,
      network: networkOf(chainId),
      amount: String(price),
      asset: getAddress(token),
      payTo,
      maxTimeoutSeconds: 300,
      extra: extras[scheme]?.(line),
    }))

  function check(payment: PaymentPayload, offers: Offer[], line: string): Promise<Sale> {
    const fields = ['scheme', 'network', 'amount', 'asset', 'payTo'] as const
    const offer = offers.find((one) => fields.every((field) => one[field] === payment.accepted[field]))
    if (!offer) throw new RefusedError('WRONG_TERMS', 'The payment is for none of these offers.')
    return domain && offer.scheme === 'exact'
      ? checkExact(client, { domain, payTo, facilitator, folder }, payment, offer, line)
      : checkChannelPayment(client, options, payment, BigInt(offer.amount), line)
  }

  /** Only a stored answer is signed, so a crash never leads to two receipts for one payment. */
  function receiptFor(id: Hex, line: string, { status, request, body }: Answer): Promise<Receipt> {
    return signReceipt(client, {
      ...options,
      conversation: 'x402',
      callId: id,
      tool: `http ${status}`,
      args: soldRequest(line, request),
      result: body,
    })
  }

  /** Serves the one request that a sale buys, or gives its answer again. An answer of 400 or more uses up nothing. */
  async function deliver(
    visit: Visit,
    line: string,
    { id, payer, settle }: Sale,
    wantsReceipt: boolean,
  ): Promise<Response> {
    const end = await waitForTurn(joinPath(folder, 'serving', id))
    let isStreaming = false
    try {
      const settled = { success: true, transaction: await settle(), network: networkOf(chainId), payer }
      const reply = (
        body: ReadableStream | Uint8Array | null,
        head: Pick<Answer, 'status'> & { headers: Headers | Answer['headers'] },
        receipt?: Receipt,
      ): Response => {
        const headers = new Headers(head.headers)
        headers.set(RESPONSE, encodeHeader({ ...settled, extensions: receipt && { humreg: { receipt } } }))
        headers.set('cache-control', 'private, no-store')
        // With a length, the buyer would have it all before it is on disk.
        headers.delete('content-length')
        return new Response(NO_BODY.has(head.status) ? null : body, { status: head.status, headers })
      }
      const hash = bodyHash(maxBodyBytes)
      let answer = await answers.find(id)
      if (typeof answer === 'object') {
        await visit.discardBody(hash)
        if (answer.request && answer.request !== hash.value())
          return problem(409, 'OTHER_REQUEST', 'This payment bought a request with another body.')
      } else if (!answer) {
        const response = await visit.serve(hash, id).catch((error) => {
          if (causesOf(error).some(({ code }) => code === 'TOO_LARGE'))
            return problem(413, 'TOO_LARGE', `The body is over the limit of ${maxBodyBytes} bytes.`)
          onError(error)
          return problem(502, 'UPSTREAM_FAILED', 'The service failed. Send the same payment again: it is not used up.')
        })
        if (response.status >= 400) return reply(response.body, response)
        const isHeld = wantsReceipt || NO_BODY.has(response.status)
        isStreaming = !isHeld
        const body = answers.record(id, response, hash, () => isStreaming && end())
        if (!isHeld) return reply(body, response)
        const reader = body.getReader()
        const { bytes, isWhole } = await readUpTo(reader, MAX_ANSWER_BYTES)
        if (!isWhole) {
          reader.releaseLock()
          return reply(
            body.pipeThrough(new TransformStream({ start: (controller) => controller.enqueue(bytes) })),
            response,
          )
        }
        answer = await answers.find(id)
      }
      if (typeof answer !== 'object')
        return problem(410, 'ANSWER_GONE', 'This payment was served, and its answer is not kept.')
      return reply(answer.body, answer, wantsReceipt ? await receiptFor(id, line, answer) : undefined)
    } finally {
      if (!isStreaming) end()
    }
  }

  async function sell(visit: Visit): Promise<Response | undefined> {
    const { method, url, payment: header } = visit
    const price = priceOf(method, url.pathname)
    if (price === 0n) return undefined
    const line = `${method} ${url.pathname}${url.search}`
    const accepts = offersFor(price, line)
    const required = (error: string, next?: number): Response => {
      const terms = {
        x402Version: 2,
        error,
        resource: { url: url.href },
        accepts,
        extensions: next === undefined ? undefined : { humreg: { next } },
      }
      return Response.json(terms, {
        status: 402,
        headers: { [REQUIRED]: encodeHeader(terms), 'cache-control': 'no-store' },
      })
    }
    if (line.length > MAX_REQUEST_LINE)
      return problem(
        414,
        'TOO_LARGE',
        `The path and query of a paid request are at most ${MAX_REQUEST_LINE} characters.`,
      )
    if (!header) return required('Payment required')
    try {
      const payment = decodeHeader(paymentSchema, header, SIGNATURE)
      return await deliver(
        visit,
        line,
        await check(payment, accepts, line),
        Boolean(attestations && payment.extensions?.humreg?.receipt),
      )
    } catch (error) {
      if (error instanceof RefusedError)
        return required(`${error.code}: ${error.message}`, error instanceof VouchersMissing ? error.next : undefined)
      if (error instanceof InputError && BUYERS_FAULTS.has(error.code)) return problem(400, error.code, error.message)
      onError(error)
      return problem(
        503,
        'UNAVAILABLE',
        "The payment can't be completed now. Send the same one again: it is never taken twice.",
        { 'retry-after': '1' },
      )
    }
  }

  return {
    payTo,
    schemes,
    sell,
    async stop() {
      stopping.abort()
      await Promise.all([watcher?.stop(), pruning])
    },
  }
}
