// The seller's side of `humreg-channel`. An accepted voucher is a ticket for the one request that it names.

import type { Client } from 'viem'
import { accountOf } from '../../foundation/chain/account.js'
import { RefusedError, systemCodeOf } from '../../foundation/errors.js'
import { pause } from '../../foundation/net/pause.js'
import { hashOf, hashWords } from '../../foundation/text/keccak.js'
import type { Acceptance, PayeeTerms } from '../escrow/accept.js'
import { acceptByHash } from '../escrow/accept.js'
import { bestOf, lastEntry, ledgerOf, readEntry, turnsIn } from '../escrow/ledger.js'
import type { Voucher } from '../escrow/voucher.js'
import type { Sale } from './sell-exact.js'
import type { PaymentPayload } from './wire.js'
import { channelSchema, parsePart, turnOf } from './wire.js'

/** Concurrent requests overtake each other, so a voucher waits about this long for the one before it. */
const REORDER_MS = 250

/** The buyer is to send its vouchers from turn `next` on. */
export class VouchersMissing extends RefusedError {
  readonly next: number

  constructor(next: number) {
    super('OUT_OF_ORDER', `The vouchers from turn ${next} on are missing. Send them as "earlier".`)
    this.next = next
  }
}

export async function checkChannelPayment(
  client: Client,
  terms: PayeeTerms,
  payment: PaymentPayload,
  price: bigint,
  line: string,
): Promise<Sale> {
  const { voucher, nonce, earlier = [] } = parsePart(channelSchema, payment.payload, 'The payload')
  const ledger = ledgerOf(terms.stateDir, voucher, accountOf(client).address, 'accepted')
  if (voucher.turnHash !== hashOf(turnOf(line, nonce)))
    throw new RefusedError('OTHER_REQUEST', 'This payment was made for another request.')
  const accept = (one: Voucher, least: bigint): Promise<Acceptance> =>
    acceptByHash(client, { ...terms, voucher: one, turnHash: one.turnHash, price: least })
  const unlessOutOfOrder = (error: unknown): undefined => {
    if (systemCodeOf(error) !== 'OUT_OF_ORDER') throw error
  }

  for (const one of earlier) await accept(one, 0n).catch(unlessOutOfOrder)
  let acceptance = await accept(voucher, price).catch(unlessOutOfOrder)
  for (let wait = 2; !acceptance; wait *= 2) {
    const next = turnsIn(await lastEntry(ledger))
    if (next >= voucher.length && wait > REORDER_MS)
      throw new RefusedError('VOUCHER_VOID', 'That voucher was refused, and its amount went to a later one.')
    if (wait > REORDER_MS || (earlier.length && next < voucher.length - 1)) throw new VouchersMissing(next)
    await pause(wait)
    acceptance = await accept(voucher, price).catch(unlessOutOfOrder)
  }
  if (acceptance.repeated) {
    const { index, total } = acceptance
    const [stored, before] = [
      await readEntry(ledger, index),
      index ? bestOf(await readEntry(ledger, index - 1)) : undefined,
    ]
    // The tally is public once it is claimed, and the salt is not.
    if (stored.voucher?.salt !== voucher.salt)
      throw new RefusedError('WRONG_ROOT', 'That is not the voucher that was accepted.')
    if (total - BigInt(before?.total ?? 0) < price)
      throw new RefusedError('UNDERPAID', 'The voucher adds less than the price.')
  }
  return {
    id: hashWords(voucher.escrow, voucher.channelId, voucher.length),
    payer: voucher.payer,
    settle: async () => '',
  }
}
