import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { type Account, type Address, type Client, createClient, formatEther } from 'viem'
import { parseAddress } from '../chain/address.js'
import { type Contracts, type Deployment, readDeployment, requireChain } from '../chain/deployment.js'
import { chainIdOf } from '../chain/read.js'
import { rpcTransport } from '../chain/rpc.js'
import type { WriteOptions, WriteResult } from '../chain/write.js'
import { InputError } from '../errors.js'
import type { ChainFlags, SignerFlags, WriteFlags } from './options.js'
import { fields, notice, print } from './output.js'
import { cacheFolder, env } from './settings.js'
import { loadSigner } from './signer.js'

/** A client, and the subnet's addresses under the names that library functions take, so it can be spread into options. */
export type Connection = Contracts & { client: Client; chainId: number; firstBlock?: bigint; cacheDir: string }

/** The deployment file that the flags or the environment name, if any. */
export function deploymentPath(flags: ChainFlags): string | undefined {
  const name = flags.deployment ?? env('HUMD_DEPLOYMENT')
  if (name === undefined) return undefined
  const isPath = /[\\/]/.test(name) || (name.endsWith('.json') && existsSync(name))
  return isPath ? name : join('deployments', `${name.replace(/\.json$/, '')}.json`)
}

/** It needs no RPC. */
export async function loadDeployment(flags: ChainFlags): Promise<Deployment | undefined> {
  const path = deploymentPath(flags)
  return path === undefined ? undefined : readDeployment(path)
}

export function rpcUrls(flags: ChainFlags, deployment?: Deployment): string {
  const urls = flags.rpc ?? env('HUMD_REGISTRY_RPC') ?? deployment?.rpc
  if (urls) return urls
  throw new InputError(
    'NO_RPC',
    'There is no RPC endpoint. Set HUMD_REGISTRY_RPC or give --rpc; `humreg dev` starts a local one.',
  )
}

export function openClient(flags: ChainFlags, account?: Account, deployment?: Deployment): Client {
  return createClient({ account, transport: rpcTransport(rpcUrls(flags, deployment)) })
}

function subnetOf(flags: ChainFlags, deployment: Deployment | undefined): Contracts & { firstBlock?: bigint } {
  const given = flags.registry ?? env('HUMD_REGISTRY_ADDR')
  const registry = given
    ? parseAddress(given, flags.registry ? '--registry' : 'HUMD_REGISTRY_ADDR')
    : deployment?.contracts.registry
  if (!registry) {
    throw new InputError(
      'NO_REGISTRY',
      'There is no registry address. Set HUMD_REGISTRY_ADDR or HUMD_DEPLOYMENT; `humreg dev` starts a local subnet.',
    )
  }
  if (registry === deployment?.contracts.registry)
    return { ...deployment.contracts, firstBlock: BigInt(deployment.firstBlock) }
  if (deployment) notice(`Using the registry ${registry}, which is not that of the deployment "${deployment.name}".`)
  // The deployment's other contracts are tied to its own registry.
  return { registry, attestations: deployment?.contracts.attestations, escrow: deployment?.contracts.escrow }
}

/** Connects to the subnet, after checking that the RPC serves its chain. */
export async function connect(flags: ChainFlags, account?: Account): Promise<Connection> {
  const deployment = await loadDeployment(flags)
  const subnet = subnetOf(flags, deployment)
  const client = openClient(flags, account, deployment)
  const chainId = await chainIdOf(client)
  if (deployment) requireChain(deployment, chainId)
  return { ...subnet, client, chainId, cacheDir: cacheFolder() }
}

/** As `connect`, with the EVM account on the client. */
export async function connectSigner(flags: ChainFlags & SignerFlags): Promise<Connection & { address: Address }> {
  const account = await loadSigner(flags)
  return { ...(await connect(flags, account)), address: account.address }
}

export function writeSettings(flags: WriteFlags): WriteOptions {
  return {
    dryRun: flags.dryRun,
    waitMs: flags.wait === undefined ? undefined : flags.wait * 1000,
    onTransaction: (hash) => notice(`Sent ${hash}; waiting for a block.`),
  }
}

/** A result's own fields, then the transaction and its cost. */
export function writeLines(result: WriteResult, own: Parameters<typeof fields>[0] = {}): string[] {
  return fields({
    ...own,
    transaction: result.transactionHash ?? 'none (dry run)',
    cost: costLine(result),
  })
}

export function costLine({ gas, cost }: Pick<WriteResult, 'gas' | 'cost'>): string {
  return `${gas} gas, ${formatEther(cost)} in the chain's coin`
}

/** For a command that sends, and has nothing to print but the transaction. */
export async function sendAndPrint(
  flags: WriteFlags,
  send: (client: Client, options: Connection & WriteOptions & { address: Address }) => Promise<WriteResult>,
): Promise<void> {
  const connection = await connectSigner(flags)
  const result = await send(connection.client, { ...connection, ...writeSettings(flags) })
  print(result, writeLines(result))
}
