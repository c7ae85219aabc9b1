// A result's receipt is the worker's word until it is checked.
import type { Address, Client } from 'viem'
import { fromText } from '#platform/bytes'
import { HumregError } from '../../foundation/errors.js'
import { tryJson } from '../../foundation/json/parse.js'
import { hashWords } from '../../foundation/text/keccak.js'
import { contentHashOf, parseReceipt, type Receipt } from '../attestation/receipt.js'
import { type VerifyReceiptOptions, verifyReceipt } from '../attestation/verify.js'
import { problemOf, type Verdict } from '../registry/checks.js'

export type ReceiptOptions = Omit<VerifyReceiptOptions, 'receipt' | 'args' | 'result' | 'offline'>

/** A verified receipt may still be another's, or for another result: the worker can attach any that it has seen. */
export type ResultReceipt = {
  verdict: Verdict
  problem: string | null
  signer: Address | null
  byWorker: boolean
  /** It was signed for this very text: as bytes, as a string, or as the JSON that it holds. */
  coversResult: boolean
}

function covers({ resultSalt, resultHash }: Receipt, text: string): boolean {
  return [fromText(text), text, tryJson(text)].some((reading) => {
    try {
      return reading !== undefined && hashWords(resultSalt, contentHashOf(reading, 'result')) === resultHash
    } catch (error) {
      // JSON that has no canonical form was never signed as JSON.
      if (error instanceof HumregError) return false
      throw error
    }
  })
}

export async function checkResultReceipt(
  client: Client,
  options: ReceiptOptions,
  result: { receipt: unknown; text?: string; worker: Address },
): Promise<ResultReceipt> {
  const { attestations, registry, gateways, allowPrivate, timeoutMs, signal } = options
  const unproven = { signer: null, byWorker: false, coversResult: false }
  try {
    const receipt = parseReceipt(result.receipt)
    const settings = { attestations, registry, gateways, allowPrivate, timeoutMs, signal }
    const { verdict, signer, checks } = await verifyReceipt(client, { ...settings, receipt })
    if (verdict !== 'verified') return { ...unproven, verdict, problem: problemOf(checks) }
    const byWorker = signer.toLowerCase() === result.worker.toLowerCase()
    return { verdict, problem: null, signer, byWorker, coversResult: covers(receipt, result.text ?? '') }
  } catch (error) {
    if (!(error instanceof HumregError)) throw error
    const verdict = ['BAD_RECEIPT', 'FOREIGN_RECEIPT'].includes(error.code) ? 'failed' : 'unknown'
    return { ...unproven, verdict, problem: error.message }
  }
}

export function describeReceipt({ verdict, problem, signer, byWorker, coversResult }: ResultReceipt): string {
  if (verdict !== 'verified')
    return `Its receipt ${verdict === 'failed' ? 'is NOT valid' : 'could not be checked'}: ${problem}`
  return `Its receipt is signed by ${byWorker ? 'the worker' : `${signer}, NOT the worker`}, for ${coversResult ? 'this result' : 'ANOTHER result'}.`
}
