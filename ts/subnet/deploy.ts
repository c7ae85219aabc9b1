import type { Address, Client } from 'viem'
import type { Contracts, Deployment } from '../chain/deployment.js'
import { chainIdOf } from '../chain/read.js'
import { type Creation, deploy, type WriteOptions } from '../chain/write.js'
import { conversationEscrowAbi, conversationEscrowBytecode } from '../generated/ConversationEscrow.js'
import { humdRegistryAbi, humdRegistryBytecode } from '../generated/HumdRegistry.js'
import { toolAttestationsAbi, toolAttestationsBytecode } from '../generated/ToolAttestations.js'

export type DeploySubnetOptions = WriteOptions & {
  name: string
  /** Called as each contract lands, so that its address is known even if a later one fails. */
  onContract?: (name: keyof Contracts, address: Address) => void
}

/** `deployment` is null in a dry run. `gas` and `cost` are totals. */
export type DeploySubnetResult = { deployment: Deployment | null; gas: bigint; cost: bigint }

/** Stands for a contract that a dry run has not made. */
const PLACEHOLDER: Address = '0xffffffffffffffffffffffffffffffffffffffff'

/** Deploys a subnet's contracts, one transaction each. */
export async function deploySubnet(client: Client, options: DeploySubnetOptions): Promise<DeploySubnetResult> {
  const contracts: Partial<Contracts> = {}
  const total = { gas: 0n, cost: 0n }
  let firstBlock: bigint | null = null
  async function create(name: keyof Contracts, creation: Creation): Promise<Address> {
    const { address, blockNumber, gas, cost } = await deploy(client, creation, options)
    total.gas += gas
    total.cost += cost
    firstBlock ??= blockNumber
    if (!address) return PLACEHOLDER
    contracts[name] = address
    options.onContract?.(name, address)
    return address
  }

  const registry = await create('registry', { abi: humdRegistryAbi, bytecode: humdRegistryBytecode })

  await create('attestations', { abi: toolAttestationsAbi, bytecode: toolAttestationsBytecode })
  await create('escrow', { abi: conversationEscrowAbi, bytecode: conversationEscrowBytecode })

  if (options.dryRun) return { deployment: null, ...total }
  const chainId = await chainIdOf(client)
  return {
    deployment: {
      version: 1,
      name: options.name,
      chainId,
      firstBlock: Number(firstBlock),
      contracts: { registry, ...contracts },
    },
    ...total,
  }
}
