import { startIpfs } from '../../../ts/apps/dev/ipfs.js'
import { advertise, type Deployment, deploySubnet, keyFromSeed } from '../../../ts/index.js'
import type { BenchChain } from '../chain.js'
import type { GasRow } from '../report.js'
import { scratchFolder } from '../scratch.js'

export async function gatesGas(chain: BenchChain): Promise<GasRow[]> {
  const { deployment } = await deploySubnet(chain.wallet(0), { name: 'bench', gates: { keyProof: true } })
  const { registry } = (deployment as Deployment).contracts
  const ipfs = await startIpfs({ dir: scratchFolder(), port: 0 })
  const { keyProof } = await advertise(chain.wallet(0), {
    registry,
    key: keyFromSeed(new Uint8Array(32)),
    manifest: {},
    pin: { kubo: ipfs.url },
  }).finally(ipfs.stop)
  if (!keyProof) throw new Error('No key proof was submitted.')
  return [
    {
      operation: 'prove an ed25519 key on chain',
      gas: keyProof.gas,
      target: 500_000,
      baseline: 'published figures: 527,000 to 904,000',
    },
  ]
}
