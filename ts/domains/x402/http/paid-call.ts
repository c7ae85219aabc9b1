// One call of a paying fetch: it follows redirects, and pays for at most one of its requests.

import type { Address } from 'viem'
import { messageOf, RefusedError } from '../../../foundation/errors.js'
import { isObject, tryJson } from '../../../foundation/json/parse.js'
import { hashOf, hashWords } from '../../../foundation/text/keccak.js'
import { excerpt } from '../../../foundation/text/printable.js'
import { type Bought, buy, type Presented, presentPatiently, refusedError, type Transport } from '../buy/buy.js'
import type { Buyer, Wish } from '../buy/buyer.js'
import { endPurchase, releasePurchase } from '../buy/purchase.js'
import { CHANNEL_SCHEME, type PaymentRequired, requiredSchema } from '../wire/messages.js'
import { decodeHeader, encodeHeader, REQUIRED, RESPONSE, SIGNATURE, settlementIn } from './headers.js'
import { boundaryOf, type Hop, identityOf, nextHop, withBoundary } from './hop.js'
import type { Offered, RememberedOffers } from './remembered-offers.js'

export type Call = {
  signal: AbortSignal
  redirect: Request['redirect']
  /** Stands for the idempotency key, if there is one. */
  key: string | undefined
  receipt: boolean | undefined
  offers: RememberedOffers
  send(url: URL, init: RequestInit): Promise<Response>
  /** Called only once something has a price. */
  openBuyer(): Promise<{ buyer: Buyer; payee: Address | undefined }>
}

/** A purchase that this call holds. `paidHop` is the last request that carried its payment, and `reply` that one's response. */
export type Paying = Bought<Response> & { buyer: Buyer; wish: Wish; paidHop: Hop }

/** The last response, and the purchase that led to it. */
export type Ended = { hop: Hop; response: Response; paying: Paying | undefined }

const MAX_HOPS = 5
const MAX_RESOURCE_LENGTH = 200

const close = (response: Response): void => void response.body?.cancel().catch(() => undefined)

function send({ signal, send }: Call, { url, method, headers: own, body }: Hop, payment?: object): Promise<Response> {
  const headers = new Headers(own)
  if (payment) headers.set(SIGNATURE, encodeHeader(payment))
  return send(url, { method, headers, body, signal, redirect: 'manual' })
}

/** Undefined for a 402 that has no x402 offer, and so is the service's own. */
function termsIn(response: Response, { host }: URL): PaymentRequired | undefined {
  const header = response.status === 402 ? response.headers.get(REQUIRED) : null
  try {
    return header === null ? undefined : decodeHeader(requiredSchema, header, REQUIRED)
  } catch (cause) {
    close(response)
    throw new RefusedError('NO_OFFER', `${host} wants payment, and its offer can't be read. ${messageOf(cause)}`, {
      cause,
    })
  }
}

/** Version 1 of x402 has its offer in the body. */
async function requireNotVersion1(response: Response, { host }: URL): Promise<void> {
  const isShort = Number(response.headers.get('content-length') ?? Number.NaN) < 65_536
  const body = isShort ? tryJson(await response.clone().text()) : undefined
  if (!isObject(body) || !('x402Version' in body)) return
  close(response)
  throw new RefusedError('NO_OFFER', `${host} wants payment, but not by x402 version 2.`)
}

function classify(response: Response, url: URL): Presented<Response> {
  const { status, headers } = response
  if (status === 410 && !headers.has(RESPONSE)) return { reply: response, refusal: { isGone: true } }
  const settlement = status === 402 ? settlementIn(response) : undefined
  const terms = settlement?.success ? undefined : termsIn(response, url)
  return terms || settlement?.success === false
    ? { reply: response, refusal: { terms, settlement } }
    : { reply: response }
}

const transportFor = (call: Call, hop: Hop): Transport<Response> => ({
  seller: hop.url.host,
  present: async (payment, memo) => classify(await send(call, withBoundary(hop, memo), payment), hop.url),
  close,
})

async function pay(call: Call, hop: Hop, offered: Offered): Promise<Paying> {
  const { signal, key, receipt, offers } = call
  const { buyer, payee } = await call.openBuyer()
  const wish: Wish = {
    request: key ? hashWords(identityOf(hop), hashOf(key)) : hashWords(identityOf(hop), buyer.token),
    oldRequest: () => identityOf(hop, true),
    // The query is left out, as it may hold a secret.
    resource: `${hop.method} ${hop.url.origin}${hop.url.pathname}`.slice(0, MAX_RESOURCE_LENGTH),
    memo: boundaryOf(hop),
    terms: offered.terms,
    ...{ key, payee, receipt, signal },
  }

  let isSound = false
  try {
    const bought = await buy(buyer, wish, transportFor(call, hop))
    isSound = bought.row.scheme === CHANNEL_SCHEME && bought.reply.ok && bought.reply.headers.has(RESPONSE)
    return { ...bought, buyer, wish, paidHop: withBoundary(hop, bought.row.memo) }
  } finally {
    if (isSound) offers.keep(hop, offered)
    else offers.forget(hop)
  }
}

/** A humreg seller lets a payment cover the target of the redirect that it bought. Nothing is paid a second time. */
async function payAgain(call: Call, hop: Hop, terms: PaymentRequired, paying: Paying): Promise<Paying> {
  const { buyer, wish, row } = paying
  const transport = transportFor(call, hop)
  const isSameSeller = hop.url.origin === paying.paidHop.url.origin
  const presented = isSameSeller ? await presentPatiently(buyer, { ...wish, terms }, row, transport) : undefined
  if (presented && !presented.refusal)
    return { ...paying, reply: presented.reply, paidHop: withBoundary(hop, row.memo) }

  if (presented) close(presented.reply)
  if (presented?.refusal?.isGone) {
    await endPurchase(buyer, wish, row, 'taken')
    throw refusedError(transport.seller, presented.refusal, { is: 'taken' }, wish)
  }
  throw new RefusedError(
    'REDIRECTED',
    `The paid request was redirected to ${excerpt(hop.url.origin + hop.url.pathname, 200)}, which wants a payment of its own. If you mean to pay it too, ask for it directly.`,
  )
}

/** The response to one request, or the seller's terms if it has a price. */
async function ask(call: Call, hop: Hop, mayUseRemembered: boolean): Promise<Response | Offered> {
  const remembered = mayUseRemembered ? call.offers.find(hop) : undefined
  if (remembered) return remembered

  const at = Date.now()
  const response = await send(call, hop)
  const terms = termsIn(response, hop.url)
  if (!terms && response.status === 402) await requireNotVersion1(response, hop.url)
  if (terms) close(response)
  return terms ? { terms, at } : response
}

/** The caller must end the purchase, or release it. */
export async function makeCall(call: Call, first: Hop): Promise<Ended> {
  let hop = first
  let paying: Paying | undefined
  try {
    for (let hops = 0; hops <= MAX_HOPS; hops++) {
      let response = await ask(call, hop, hops === 0)
      if ('terms' in response) {
        if (!paying && hop.url.origin !== first.url.origin)
          throw new RefusedError(
            'REDIRECTED',
            `The request was redirected to ${hop.url.host}, which wants payment. If you mean to pay it, ask it directly.`,
          )
        paying = await (paying ? payAgain(call, hop, response.terms, paying) : pay(call, hop, response))
        response = paying.reply
      }

      const next = call.redirect === 'manual' ? undefined : nextHop(hop, response)
      if (!next) return { hop, response, paying }
      close(response)
      if (call.redirect === 'error') break
      hop = next
    }
    throw new RefusedError('BAD_REDIRECT', `${first.url.origin} redirects more often than is allowed.`)
  } catch (error) {
    if (paying) await releasePurchase(paying.buyer, paying.row)
    throw error
  }
}
