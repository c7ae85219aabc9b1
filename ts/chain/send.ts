import { type Address, type Client, type Hex, keccak256, type LocalAccount, type TransactionSerializable } from 'viem'
import { getTransactionCount, sendRawTransaction } from 'viem/actions'
import { InputError, RefusedError, UnavailableError } from '../errors.js'
import { detailOf, rpc, rpcFailure } from './failure.js'
import { type SentTransaction, waitForOutcome } from './receipt.js'

/** The writes of one account on one chain, in this process. It is dropped when the last of them has settled. */
type Lane = { tail: Promise<unknown>; nextNonce: number; writers: number }

const lanes = new Map<string, Lane>()
const MAX_NONCE_CLASHES = 32
export const ALREADY_KNOWN = /already (known|imported)|known transaction/i

export function insufficientFunds(address: Address, detail: string): InputError {
  return new InputError(
    'INSUFFICIENT_FUNDS',
    `The account ${address} can't pay for this transaction: ${detail}. Fund it, or use another key.`,
  )
}

/** Whether the node took the transaction. False means that another transaction has its nonce. */
async function broadcast(client: Client, serializedTransaction: Hex, sent: SentTransaction): Promise<boolean> {
  try {
    await sendRawTransaction(client, { serializedTransaction })
    return true
  } catch (error) {
    const detail = detailOf(error)
    if (ALREADY_KNOWN.test(detail)) return true
    if (/nonce.*(too low|used)|old ?nonce|replacement|replace existing/i.test(detail)) return false
    if (/insufficient funds/i.test(detail))
      throw insufficientFunds(sent.from, 'the node says that its funds are too low')
    // The request may have arrived although its answer did not.
    if (await client.request({ method: 'eth_getTransactionByHash', params: [sent.hash] }).catch(() => null)) return true
    const cause = rpcFailure(error)
    throw new UnavailableError(
      'SEND_FAILED',
      `${cause.message} Transaction ${sent.hash} may have been sent: look it up before you send it again.`,
      { cause },
    )
  }
}

export type Submission = {
  account: LocalAccount
  transaction: TransactionSerializable & { chainId: number }
  timeoutMs: number
}

async function submit(
  client: Client,
  lane: Lane,
  { account, transaction, timeoutMs }: Submission,
): Promise<SentTransaction> {
  for (let clashes = 0; clashes < MAX_NONCE_CLASHES; clashes++) {
    const pending = await rpc(getTransactionCount(client, { address: account.address, blockTag: 'pending' }))
    const nonce = Math.max(pending, lane.nextNonce)
    const signed = await account.signTransaction(
      { ...transaction, nonce },
      { serializer: client.chain?.serializers?.transaction },
    )
    const sent = { hash: keccak256(signed), from: account.address, nonce }
    // After a clash, a second copy is signed only once the first can never land, so that nothing is paid twice.
    const ours = (await broadcast(client, signed, sent)) || 'receipt' in (await waitForOutcome(client, sent, timeoutMs))
    lane.nextNonce = nonce + 1
    if (ours) return sent
  }
  throw new RefusedError(
    'NONCE_CONTENDED',
    `Other programs keep using the nonces of ${account.address}, and nothing was sent. Try again, or give this one its own account.`,
  )
}

/** Signs and sends under the account's next free nonce, then runs `settle`. Concurrent calls take turns to send. */
export async function sendInTurn<T>(
  client: Client,
  submission: Submission,
  settle: (sent: SentTransaction) => Promise<T>,
): Promise<T> {
  const key = `${submission.transaction.chainId}:${submission.account.address}:${client.transport.url ?? client.transport.key}`
  const lane = lanes.get(key) ?? { tail: Promise.resolve(), nextNonce: 0, writers: 0 }
  lanes.set(key, lane)
  lane.writers++
  const sending = lane.tail.then(() => submit(client, lane, submission))
  lane.tail = sending.catch(() => undefined)
  try {
    return await settle(await sending)
  } catch (error) {
    // A dropped transaction leaves a gap that would hold up every later one, so the node's count leads again.
    if (error instanceof UnavailableError) lane.nextNonce = 0
    throw error
  } finally {
    if (--lane.writers === 0) lanes.delete(key)
  }
}
