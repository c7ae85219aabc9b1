import { afterAll, beforeAll } from 'vitest'
import { startIpfs } from '../../ts/apps/dev/ipfs.js'
import { advertise, generateKey, humdRegistryAbi, humdRegistryBytecode } from '../../ts/index.js'
import { artifact } from './artifacts.js'
import { startChain } from './chain.js'
import { tempFolder } from './temp.js'

/** A chain and an IPFS store for a test file. Its fields are set once the tests begin. */
export function useSubnet() {
  const subnet = {
    chain: undefined,
    ipfs: undefined,
    /** Options for a new registry: ours, or someone else's plain one. */
    async newRegistry(kind = 'ours') {
      const registry = await subnet.chain.deploy(
        kind === 'plain' ? artifact('PlainRegistry') : { abi: humdRegistryAbi, bytecode: humdRegistryBytecode },
      )
      return { registry, gateways: [subnet.ipfs.url], pin: { kubo: subnet.ipfs.url }, allowPrivate: true }
    },
    /** Advertises a signed manifest under a new key, from the wallet of that index. */
    async join(options, manifest = {}, wallet = 0) {
      const key = generateKey()
      return { ...(await advertise(subnet.chain.wallets[wallet], { key, manifest, sign: true, ...options })), key }
    },
  }
  beforeAll(async () => {
    subnet.chain = await startChain()
    subnet.ipfs = await startIpfs({ dir: tempFolder(), port: 0 })
  })
  afterAll(() => Promise.all([subnet.chain.stop(), subnet.ipfs.stop()]))
  return subnet
}

export async function collect(iterable) {
  const items = []
  for await (const item of iterable) items.push(item)
  return items
}
