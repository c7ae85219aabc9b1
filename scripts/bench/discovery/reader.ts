import { readFileSync } from 'node:fs'
import { iHumdRegistryAbi, list, rpcTransport } from 'humreg'
import { type Address, createPublicClient, type Hex, http, keccak256 } from 'viem'

export type Job = { side: 'baseline' | 'humreg'; rpc: string; gateway: string; registry: Address; cacheDir?: string }
export type Reading = { ms: number; verified: number; megabytes: number }

async function baseline({ rpc, gateway, registry }: Job): Promise<number> {
  const client = createPublicClient({ transport: http(rpc, { timeout: 600_000, maxResponseBodySize: false }) })
  const events = await client.getContractEvents({
    address: registry,
    abi: iHumdRegistryAbi,
    eventName: 'Advertised',
    fromBlock: 0n,
    strict: true,
  })
  const latest = new Map<Hex, (typeof events)[number]['args']>(events.map(({ args }) => [args.humdId, args])).values()
  let verified = 0
  async function worker(): Promise<void> {
    for (const { manifestURI, manifestHash } of latest) {
      const response = await fetch(`${gateway}/ipfs/${manifestURI.slice('ipfs://'.length)}?format=raw`)
      const bytes = new Uint8Array(await response.arrayBuffer())
      if (keccak256(bytes) === manifestHash && JSON.parse(new TextDecoder().decode(bytes))) verified++
    }
  }
  await Promise.all(Array.from({ length: 32 }, worker))
  return verified
}

async function humreg({ rpc, gateway, registry, cacheDir }: Job): Promise<number> {
  const client = createPublicClient({ transport: rpcTransport(rpc) })
  let verified = 0
  for await (const record of list(client, { registry, verify: true, gateways: [gateway], cacheDir }))
    if (record.verified) verified++
  return verified
}

/** On Linux, `maxRSS` starts from the parent's size, and the parent holds every manifest. */
function peakKibibytes(): number {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1])
}

const job: Job = JSON.parse(String(process.argv[2]))
const start = performance.now()
const verified = await { baseline, humreg }[job.side](job)
const reading: Reading = { ms: performance.now() - start, verified, megabytes: peakKibibytes() / 1024 }
console.log(JSON.stringify(reading))
