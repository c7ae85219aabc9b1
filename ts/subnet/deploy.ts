import type { Address, Client } from 'viem'
import type { Contracts, Deployment } from '../chain/deployment.js'
import { chainIdOf } from '../chain/read.js'
import { deploy, type WriteOptions } from '../chain/write.js'
import { humdRegistryAbi, humdRegistryBytecode } from '../generated/HumdRegistry.js'

export type DeploySubnetOptions = WriteOptions & { name: string }
export type DeploySubnetResult = { deployment: Deployment | null; gas: bigint; cost: bigint }

export async function deploySubnet(client: Client, options: DeploySubnetOptions): Promise<DeploySubnetResult> {
  const { address, blockNumber, gas, cost } = await deploy(
    client,
    { abi: humdRegistryAbi, bytecode: humdRegistryBytecode },
    options,
  )
  const contracts: Contracts = { registry: address as Address }
  const deployment = address
    ? {
        version: 1 as const,
        name: options.name,
        chainId: await chainIdOf(client),
        firstBlock: Number(blockNumber),
        contracts,
      }
    : null
  return { deployment, gas, cost }
}
