// An account's transactions that wait for a block, whoever sent them. Each holds up all that come after it.
import {
  type Client,
  formatTransaction,
  type Hash,
  isAddressEqual,
  numberToHex,
  type Transaction as Pooled,
  type RpcTransaction,
} from 'viem'
import { getTransactionCount } from 'viem/actions'
import { InputError } from '../errors.js'
import { accountOf } from './account.js'
import { rpc } from './failure.js'
import { type Quote, raiseFees } from './fees.js'
import { chainIdOf } from './read.js'
import { sendCopy } from './reprice.js'
import type { Transaction } from './send.js'

/** `transaction` is missing where the node counts the nonce as taken and does not show by what. */
export type Waiting = { nonce: number; transaction?: Pooled }

type ByNonce = Record<string, RpcTransaction>
type Pool<Entry> = { pending?: Entry; queued?: Entry }

const MAX_WAITING = 64

/** Lowest nonce first. `known` are hashes to ask for, since most hosted nodes show their pool in no other way. */
export async function backlogOf(client: Client, known: readonly Hash[]): Promise<Waiting[]> {
  const { address } = accountOf(client)
  const mined = await rpc(getTransactionCount(client, { address }))
  const next = await rpc(getTransactionCount(client, { address, blockTag: 'pending' }))
  const shown = new Map<number, Pooled>()
  const note = (found: (RpcTransaction | null | undefined)[]): void => {
    for (const raw of found) {
      if (raw && isAddressEqual(raw.from, address) && Number(raw.nonce) >= mined)
        shown.set(Number(raw.nonce), formatTransaction(raw))
    }
  }
  // A node may lack any of these methods. What none shows stays in the answer, as a bare nonce.
  const ask = <Answer>(method: string, ...params: unknown[]): Promise<Answer | undefined> =>
    client.request({ method, params } as never, { retryCount: 0 }).catch(() => undefined) as Promise<Answer | undefined>
  const nonces = (): number[] =>
    Array.from(
      { length: Math.min(Math.max(next, ...[...shown.keys()].map((nonce) => nonce + 1)) - mined, MAX_WAITING) },
      (_, at) => mined + at,
    )
  const hidden = (): number[] => nonces().filter((nonce) => !shown.has(nonce))

  note(await Promise.all(known.map((hash) => ask<RpcTransaction>('eth_getTransactionByHash', hash))))
  const ways = [
    async () => Object.values((await ask<Pool<ByNonce>>('txpool_contentFrom', address)) ?? {}).flatMap(Object.values),
    () =>
      Promise.all(
        hidden().map((nonce) => ask<RpcTransaction>('eth_getTransactionBySenderAndNonce', address, numberToHex(nonce))),
      ),
    async () =>
      Object.values((await ask<Pool<Record<string, ByNonce>>>('txpool_content')) ?? {})
        .flatMap(Object.values)
        .flatMap(Object.values),
    async () =>
      (await ask<{ transactions?: RpcTransaction[] }>('eth_getBlockByNumber', 'pending', true))?.transactions ?? [],
  ]
  for (const way of ways) if (hidden().length) note(await way())
  return nonces().map((nonce) => ({ nonce, transaction: shown.get(nonce) }))
}

/** Sends it again with higher fees and nothing else changed. There is no new hash where fees are not what holds it up. */
export async function speedUp(client: Client, waiting: Pooled, quote: Quote): Promise<Hash | undefined> {
  const { type, nonce, to, input: data, value, gas, accessList, authorizationList } = waiting
  if (!['legacy', 'eip2930', 'eip1559', 'eip7702'].includes(type))
    throw new InputError(
      'BAD_TYPE',
      `A transaction of type ${type} can be sent again only by the program that made it.`,
    )
  const { gasPrice = 0n, maxFeePerGas, maxPriorityFeePerGas = 0n } = waiting
  const isOld = type === 'legacy' || type === 'eip2930' || maxFeePerGas === undefined
  const fees = raiseFees(isOld ? { gasPrice } : { maxFeePerGas, maxPriorityFeePerGas }, quote.fees)
  if (!fees) return undefined
  const copy = {
    type,
    chainId: await chainIdOf(client),
    nonce,
    to,
    data,
    value,
    gas,
    accessList,
    authorizationList,
    ...fees,
  }
  return sendCopy(client, accountOf(client), copy as Transaction & { nonce: number })
}
