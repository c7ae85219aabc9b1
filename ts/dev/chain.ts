import { join } from 'node:path'
import { createTestClient, http } from 'viem'
import { type Anvil, startAnvil } from './anvil.js'

const IDLE_SECONDS = 5

/**
 * anvil, with its state in `dir`. It mines each transaction at once, and an empty block when idle: ages and
 * expiries go by the chain's clock, which would otherwise stand still.
 */
export async function startDevChain(port: number, dir: string): Promise<Anvil> {
  const anvil = await startAnvil(port, ['--state', join(dir, 'chain.json'), '--state-interval', '10'])
  const client = createTestClient({ mode: 'anvil', transport: http(anvil.url, { retryCount: 0 }) })
  let lastSeen: unknown
  const tick = async (): Promise<void> => {
    if ((await client.request({ method: 'eth_blockNumber' } as never)) === lastSeen) await client.mine({ blocks: 1 })
    lastSeen = await client.request({ method: 'eth_blockNumber' } as never)
  }
  // A failed tick is made up by the next, and anvil's end is reported through `ended`.
  const timer = setInterval(() => tick().catch(() => undefined), IDLE_SECONDS * 1000)
  return { ...anvil, ended: anvil.ended.finally(() => clearInterval(timer)) }
}
