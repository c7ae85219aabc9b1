import { type Client, type Hash, keccak256, type TransactionSerializable } from 'viem'
import { sendRawTransaction } from 'viem/actions'
import { systemCodeOf } from '../errors.js'
import { detailOf } from './failure.js'
import { type Fees, quoteFees, raiseFees } from './fees.js'
import { notSeen, type Outcome, type SentTransaction, waitForOutcome } from './receipt.js'
import { ALREADY_KNOWN, type Submission } from './send.js'

export type Repricing = Submission & { fees: Fees; everyMs: number; onTransaction?: (hash: Hash) => void }

/** As `waitForOutcome`, but sends the transaction again, under the same nonce and with higher fees, while it is stuck. */
export async function waitRepricing(client: Client, first: SentTransaction, repricing: Repricing): Promise<Outcome> {
  const { account, transaction, timeoutMs, everyMs, onTransaction } = repricing
  const deadline = Date.now() + timeoutMs
  const ours = new Set([first.hash])
  let [sent, fees] = [first, repricing.fees]
  for (;;) {
    try {
      const outcome = await waitForOutcome(client, sent, Math.min(everyMs, deadline - Date.now()))
      if ('receipt' in outcome || !ours.has(outcome.replacedBy)) return outcome
      sent = { ...sent, hash: outcome.replacedBy }
      continue
    } catch (error) {
      if (systemCodeOf(error) !== 'TRANSACTION_TIMEOUT') throw error
      if (Date.now() >= deadline) throw notSeen([...ours].join(' or '), timeoutMs, (error as Error).cause)
    }
    try {
      const raised = raiseFees(fees, (await quoteFees(client)).fees)
      if (!raised) continue
      const copy = { ...transaction, ...raised, nonce: first.nonce } as TransactionSerializable
      const serializedTransaction = await account.signTransaction(copy, {
        serializer: client.chain?.serializers?.transaction,
      })
      const hash = keccak256(serializedTransaction)
      ours.add(hash)
      await sendRawTransaction(client, { serializedTransaction }).catch((error) => {
        // The node may hold a copy whose answer was lost, and the next one has to outbid that.
        if (/underpriced/i.test(detailOf(error))) fees = raised
        if (!ALREADY_KNOWN.test(detailOf(error))) throw error
      })
      sent = { ...sent, hash }
      fees = raised
      onTransaction?.(hash)
    } catch {
      // The copy before it still stands, and may be why this one was refused.
    }
  }
}
