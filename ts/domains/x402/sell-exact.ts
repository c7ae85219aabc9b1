// The seller's side of `exact`. The money moves before anything is served.

import type { Address, Client, Hash, Hex } from 'viem'
import { zeroAddress, zeroHash } from 'viem'
import * as z from 'zod'
import { textOf } from '#platform/bytes'
import { createOnce, exists, joinPath, readFileCapped, readIfThere, writeFileAtomic } from '#platform/disk'
import { headNumber, optional } from '../../foundation/chain/read.js'
import { typedDigestOf } from '../../foundation/chain/sign.js'
import { forContract, isValidSignature } from '../../foundation/chain/signature.js'
import { tokenBalanceOf, tokenDomain } from '../../foundation/chain/token.js'
import type { Domain } from '../../foundation/chain/typed-data.js'
import { RefusedError, UnavailableError } from '../../foundation/errors.js'
import { parseFormat } from '../../foundation/json/format.js'
import { tryJson } from '../../foundation/json/parse.js'
import { hexSchema } from '../../foundation/json/schema.js'
import { request, under } from '../../foundation/net/request.js'
import { unixNow } from '../../foundation/text/duration.js'
import { hashOf, hashWords } from '../../foundation/text/keccak.js'
import { excerpt } from '../../foundation/text/printable.js'
import { findTransfer, isSpent, submitAuthorization, typedAuthorization } from './eip3009.js'
import type { Offer, PaymentPayload } from './wire.js'
import { exactSchema, parsePart, settledSchema } from './wire.js'

export type ExactTerms = { domain: Domain; payTo: Address; facilitator?: URL; folder: string }

/** A payment that is the payer's own. `settle` takes the money, and gives the transaction, once or any number of times. */
export type Sale = { id: Hex; payer: Address; settle(): Promise<string> }

/** Stored before the transfer is sent, as the chain alone can't tell whom a spent authorization was first shown to. */
const orderSchema = z.object({ version: z.literal(1), binding: hexSchema(32), block: z.int() })
const LEAST_VALIDITY = 6n

const invalid = (code: string, message: string): RefusedError => new RefusedError(code, message)

/** The domain of a token that has EIP-3009, or else undefined. */
export async function exactDomain(client: Client, token: Address): Promise<Domain | undefined> {
  if (token === zeroAddress) return undefined
  const answer = await isSpent(client, token, { from: zeroAddress, nonce: zeroHash }).catch(optional)
  return answer === undefined ? undefined : tokenDomain(client, token)
}

async function settleThrough(
  facilitator: URL,
  paymentPayload: PaymentPayload,
  paymentRequirements: Offer,
): Promise<string> {
  const { status, body } = await request(under(facilitator, '/settle'), {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({
      x402Version: 2,
      paymentPayload: { ...paymentPayload, extensions: undefined },
      paymentRequirements,
    }),
    chosen: true,
    deadline: Date.now() + 120_000,
    maxBytes: 65_536,
  })
  const { success, transaction, errorReason } = settledSchema.safeParse(tryJson(body)).data ?? {}
  if (success && status === 200) return transaction ?? ''
  // With a transaction named, it may still land.
  if (success === false && status < 500 && !transaction)
    throw invalid('NOT_SETTLED', `The facilitator refused the payment: ${excerpt(errorReason ?? 'no reason')}.`)
  throw new UnavailableError(
    'FACILITATOR_FAILED',
    `${facilitator.host} answered HTTP ${status}, and did not say that it settled.`,
  )
}

export async function checkExact(
  client: Client,
  terms: ExactTerms,
  payment: PaymentPayload,
  offer: Offer,
  line: string,
): Promise<Sale> {
  const { domain, payTo, facilitator, folder } = terms
  const token = domain.verifyingContract
  const { authorization, signature: given } = parsePart(exactSchema, payment.payload, 'The payload')
  const { from: payer, nonce } = authorization
  if (authorization.to !== payTo || authorization.value !== offer.amount)
    throw invalid('WRONG_TERMS', 'The authorization is for another payee or amount than the offer.')
  const signed = { signer: payer, digest: typedDigestOf(typedAuthorization(domain, authorization)), signature: given }
  const signature = await forContract(client, signed)
  if (!(await isValidSignature(client, { ...signed, signature, from: token })))
    throw invalid('BAD_SIGNATURE', 'The authorization is not signed by its payer.')

  const id = hashWords(token, payer, nonce)
  const [orderPath, settledPath] = [joinPath(folder, 'orders', `${id}.json`), joinPath(folder, 'settled', id)]
  const binding = hashOf(`${line} ${offer.amount} ${payment.extensions?.humreg?.secret}`)
  const requireCurrent = (): void => {
    if (BigInt(authorization.validBefore) < BigInt(unixNow()) + LEAST_VALIDITY)
      throw invalid('EXPIRED', 'The authorization has expired. Sign a new one.')
  }
  const isNew = !exists(orderPath) && (await placeOrder())
  async function placeOrder(): Promise<boolean> {
    requireCurrent()
    const [block, spent, balance] = await Promise.all([
      headNumber(client),
      isSpent(client, token, authorization),
      tokenBalanceOf(client, token, payer),
    ])
    // A copy of this request may have got ahead meanwhile.
    if (exists(orderPath)) return false
    if (spent) throw invalid('ALREADY_USED', 'The authorization was used before, and not here.')
    if (balance < BigInt(offer.amount))
      throw invalid('INSUFFICIENT_FUNDS', 'The payer holds less of the token than the price.')
    return createOnce(orderPath, JSON.stringify({ version: 1, binding, block: Number(block) }))
  }
  const order = parseFormat(orderSchema, await readFileCapped(orderPath, 4096), {
    code: 'BAD_STATE',
    what: orderPath,
    mend: 'Restore it from a backup.',
  })
  if (order.binding !== binding) throw invalid('OTHER_REQUEST', 'This payment was made for another request.')

  /** An earlier try, or anyone who saw it, may have made the transfer. */
  async function madeAlready(): Promise<Hash | undefined> {
    if (!(await isSpent(client, token, authorization))) return undefined
    const hash = await findTransfer(client, token, authorization, Math.max(0, order.block - 64))
    if (hash) return hash
    throw invalid('ALREADY_USED', 'The authorization was cancelled, or used for another transfer.')
  }

  async function transfer(): Promise<string> {
    try {
      requireCurrent()
      const payload = { authorization, signature }
      return facilitator
        ? await settleThrough(facilitator, { ...payment, payload }, offer)
        : String((await submitAuthorization(client, token, payload)).transactionHash)
    } catch (error) {
      return (await madeAlready()) ?? Promise.reject(error)
    }
  }

  async function settle(): Promise<string> {
    const known = await readIfThere(settledPath, 1024)
    if (known) return textOf(known)
    const transaction = (isNew ? undefined : await madeAlready()) ?? (await transfer())
    await writeFileAtomic(settledPath, transaction)
    return transaction
  }
  return { id, payer, settle }
}
