import {
  toolAttestationsAbi as abi,
  anchorReceipts,
  toolAttestationsBytecode as bytecode,
  keyFromSeed,
  type Receipt,
  recordReceipt,
  signReceipt,
} from '../../../ts/index.js'
import type { BenchChain } from '../chain.js'
import type { GasRow } from '../report.js'
import { scratchFolder } from '../scratch.js'

export async function attestationsGas(chain: BenchChain): Promise<GasRow[]> {
  const options = {
    attestations: await chain.deploy({ abi, bytecode }),
    stateDir: scratchFolder(),
    humdId: keyFromSeed(new Uint8Array(32)).pubkey,
  }
  const sign = (callId: string): Promise<Receipt> =>
    signReceipt(chain.wallet(0), { ...options, callId, tool: 'kyc', args: {}, result: { kyc: 'pass' } })
  const own = await recordReceipt(chain.wallet(0), { ...options, receipt: await sign('own') })
  const relayed = await recordReceipt(chain.wallet(1), { ...options, receipt: await sign('relayed') })
  const root = await anchorReceipts(chain.wallet(0), { ...options, receipts: [await sign('a'), await sign('b')] })
  return [
    { operation: 'record a call, by its signer', gas: own.gas, target: 95_000, baseline: 'EAS 230,062' },
    { operation: 'record a call, relayed', gas: relayed.gas, target: 95_000 },
    { operation: 'anchor a batch of any size', gas: root.gas, target: 50_000, baseline: 'EAS 191,862 for each of 50' },
  ]
}
