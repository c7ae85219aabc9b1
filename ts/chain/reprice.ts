import { type Client, type Hash, keccak256, type TransactionSerializable } from 'viem'
import { sendRawTransaction } from 'viem/actions'
import { systemCodeOf } from '../errors.js'
import { type Fees, quoteFees, raiseFees } from './fees.js'
import { type Outcome, type SentTransaction, waitForOutcome } from './receipt.js'
import type { Submission } from './send.js'

export type Repricing = Submission & { fees: Fees; everyMs: number; onTransaction?: (hash: Hash) => void }

/** As `waitForOutcome`, but sends the transaction again, under the same nonce and with higher fees, while it is stuck. */
export async function waitRepricing(client: Client, first: SentTransaction, repricing: Repricing): Promise<Outcome> {
  const { account, transaction, timeoutMs, everyMs, onTransaction } = repricing
  const deadline = Date.now() + timeoutMs
  const ours = new Set([first.hash])
  let [sent, fees] = [first, repricing.fees]
  for (;;) {
    try {
      const outcome = await waitForOutcome(client, sent, everyMs)
      if ('receipt' in outcome || !ours.has(outcome.replacedBy)) return outcome
      sent = { ...sent, hash: outcome.replacedBy }
      continue
    } catch (error) {
      if (systemCodeOf(error) !== 'TRANSACTION_TIMEOUT' || Date.now() >= deadline) throw error
    }
    try {
      const raised = raiseFees(fees, (await quoteFees(client)).fees)
      const copy = { ...transaction, ...raised, nonce: first.nonce } as TransactionSerializable
      const serializedTransaction = await account.signTransaction(copy, {
        serializer: client.chain?.serializers?.transaction,
      })
      ours.add(keccak256(serializedTransaction))
      sent = { ...sent, hash: await sendRawTransaction(client, { serializedTransaction }) }
      fees = raised
      onTransaction?.(sent.hash)
    } catch {
      // The copy before it still stands, and may be why this one was refused.
    }
  }
}
