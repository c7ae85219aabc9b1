import { randomInt } from 'node:crypto'
import {
  type Abi,
  type Account,
  type Address,
  type Client,
  type ContractFunctionArgs,
  type ContractFunctionName,
  type ContractFunctionParameters,
  encodeDeployData,
  encodeFunctionData,
  formatEther,
  getAddress,
  type Hash,
  type Hex,
  numberToHex,
  type TransactionReceipt,
} from 'viem'
import { getBalance, sendTransaction } from 'viem/actions'
import { InputError, RefusedError } from '../errors.js'
import { revertDataOf, rpc, rpcFailure } from './failure.js'
import { quoteFees } from './fees.js'
import { call, chainIdOf, requireContract } from './read.js'
import { type SentTransaction, waitForOutcome } from './receipt.js'
import { waitRepricing } from './reprice.js'
import { type Reasons, refusalOf } from './revert.js'
import { insufficientFunds, sendInTurn } from './send.js'

/** Taken by every function that sends a transaction. */
export type WriteOptions = {
  /** Simulate and price the transaction, and send nothing. */
  dryRun?: boolean
  /** Called with the hash as soon as the transaction is sent, before the wait. */
  onTransaction?: (hash: Hash) => void
  /** How long to wait for a block. The default is 180,000. */
  waitMs?: number
  /** Raise the fees whenever it has waited this long. It needs a local account, and is off by default. */
  repriceMs?: number
}

/** A transaction that was mined and succeeded or, in a dry run, an estimate with no hash or block. */
export type WriteResult = {
  transactionHash: Hash | null
  blockNumber: bigint | null
  gas: bigint
  /** The fee in wei. It leaves out any value sent, and the data fee of a rollup. */
  cost: bigint
}

/** A `WriteResult`, and beside it the receipt for the caller's own use (null in a dry run). */
export type Written = { result: WriteResult; receipt: TransactionReceipt | null }

type Request = { to?: Address; data: Hex; value?: bigint }

export function accountOf(client: Client): Account {
  if (client.account) return client.account
  throw new InputError(
    'NO_ACCOUNT',
    'The client has no account to sign with. Create it with createWalletClient({ account, … }).',
  )
}

/** Runs the transaction against the newest state, and gives its gas. */
async function simulate(
  client: Client,
  request: Request & { from: Address },
  refuse: (data: Hex) => Error,
): Promise<bigint> {
  const { reverted, data } = await call(client, request)
  if (reverted) throw refuse(data)
  // A call to an address without code succeeds, and would keep the value.
  if (request.to && data === '0x') await requireContract(client, request.to)
  try {
    const value = numberToHex(request.value ?? 0n)
    return BigInt(await client.request({ method: 'eth_estimateGas', params: [{ ...request, value }] }))
  } catch (error) {
    const revert = revertDataOf(error)
    throw revert === undefined ? rpcFailure(error) : refuse(revert)
  }
}

/**
 * An estimate is for the present block, and a slot that is unchanged now may change by the next. The random part
 * keeps two processes that send the same call from signing one and the same transaction.
 */
function withHeadroom(gas: bigint): bigint {
  return gas + gas / 5n + 25_000n + BigInt(randomInt(4096))
}

async function transact(
  client: Client,
  request: Request,
  refuse: (data: Hex) => Error,
  options: WriteOptions,
): Promise<Written> {
  const account = accountOf(client)
  const { address: from } = account
  const { value = 0n } = request
  const [chainId, balance, { fees, price, ceiling }] = await Promise.all([
    chainIdOf(client),
    rpc(getBalance(client, { address: from })),
    rpc(quoteFees(client)),
  ])
  const shortOf = (needed: bigint): Error =>
    insufficientFunds(
      from,
      `it has ${formatEther(balance)} of the coin on chain ${chainId} and needs ${formatEther(needed)}`,
    )
  if (balance < value) throw shortOf(value)

  const estimate = await simulate(client, { ...request, from }, refuse)
  if (options.dryRun)
    return {
      result: { transactionHash: null, blockNumber: null, gas: estimate, cost: estimate * price },
      receipt: null,
    }
  const gas = withHeadroom(estimate)
  if (balance < value + gas * ceiling) throw shortOf(value + gas * ceiling)

  const timeoutMs = options.waitMs ?? 180_000
  const { repriceMs: everyMs, onTransaction } = options
  const submission = account.type === 'local' && {
    account,
    transaction: { ...request, ...fees, gas, chainId },
    timeoutMs,
  }
  const settle = async (sent: SentTransaction): Promise<Written> => {
    onTransaction?.(sent.hash)
    const outcome = await (submission && everyMs
      ? waitRepricing(client, sent, { ...submission, fees, everyMs, onTransaction })
      : waitForOutcome(client, sent, timeoutMs))
    if ('replacedBy' in outcome) {
      throw new RefusedError(
        'TRANSACTION_REPLACED',
        `Transaction ${sent.hash} was replaced by ${outcome.replacedBy} from the same account. Check what that one did before you try again.`,
      )
    }
    const { receipt } = outcome
    if (receipt.status !== 'success') {
      throw new RefusedError(
        'TRANSACTION_REVERTED',
        `Transaction ${receipt.transactionHash} reverted in block ${receipt.blockNumber}, as the state changed after its simulation. Try again to see why.`,
      )
    }
    const { transactionHash, blockNumber, gasUsed, effectiveGasPrice } = receipt
    return {
      result: { transactionHash, blockNumber, gas: gasUsed, cost: gasUsed * (effectiveGasPrice ?? price) },
      receipt,
    }
  }

  if (submission) return sendInTurn(client, submission, settle)
  // A wallet or node that holds the key picks the nonce.
  const hash = await rpc(sendTransaction(client, { ...request, gas, account, chain: client.chain ?? null }))
  const pooled = await client.request({ method: 'eth_getTransactionByHash', params: [hash] }).catch(() => null)
  return settle({ hash, from, nonce: pooled ? Number(pooled.nonce) : undefined })
}

type Mutable = 'nonpayable' | 'payable'

/** Simulates, sends and waits. It returns only for a transaction that was mined and succeeded, or for a dry run. */
export function write<
  const abi extends Abi,
  name extends ContractFunctionName<abi, Mutable>,
  const args extends ContractFunctionArgs<abi, Mutable, name>,
>(
  client: Client,
  parameters: ContractFunctionParameters<abi, Mutable, name, args> & { value?: bigint; reasons?: Reasons },
  options: WriteOptions = {},
): Promise<Written> {
  const { address, abi, functionName, args } = parameters as ContractFunctionParameters
  const request = { to: address, data: encodeFunctionData({ abi, functionName, args }), value: parameters.value }
  return transact(client, request, (data) => refusalOf(data, abi, parameters.reasons), options)
}

export type Creation = { abi: Abi; bytecode: Hex; args?: readonly unknown[]; reasons?: Reasons }

/** Deploys a contract as `write` would send a call. The address is null in a dry run. */
export async function deploy(
  client: Client,
  creation: Creation,
  options: WriteOptions = {},
): Promise<WriteResult & { address: Address | null }> {
  const refuse = (data: Hex): Error => refusalOf(data, creation.abi, creation.reasons)
  const { result, receipt } = await transact(client, { data: encodeDeployData(creation) }, refuse, options)
  return { ...result, address: receipt?.contractAddress ? getAddress(receipt.contractAddress) : null }
}
