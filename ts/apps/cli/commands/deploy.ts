import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Command } from 'commander'
import { deploySubnet } from '../../../domains/subnet/deploy.js'
import { formatDeployment } from '../../../domains/subnet/deployment.js'
import { chainIdOf } from '../../../foundation/chain/read.js'
import { InputError } from '../../../foundation/errors.js'
import { writeFileAtomic } from '../../../foundation/platform/node/disk.js'
import { openClient, rpcUrls } from '../connect.js'
import { contractGateFlags, type GateFlags, gateFlags, gateOptions } from '../gate-options.js'
import { rpcFlags, sendFlags, setUp, signerFlags, type WriteFlags } from '../options.js'
import { fields, notice, print } from '../output.js'
import { loadSigner } from '../signer.js'
import { costLine, printWritten, writeSettings } from '../transaction.js'

type Flags = WriteFlags & GateFlags & { name?: string; force?: boolean }

/** Any other endpoint may hold a key, and the file is meant to be shared. */
const PUBLIC_RPC =
  /^((http|ws):\/\/(127\.0\.0\.1|localhost):\d+|https:\/\/(rpc\.(testnet|mainnet)\.arc\.io|mainnet\.base\.org))\/?$/

function fileOf(name: string, { force }: Flags): string {
  if (!/^\w[\w.-]{0,63}$/.test(name) || /^schema$|\.json$/i.test(name)) {
    throw new InputError(
      'BAD_NAME',
      '--name takes up to 64 letters, digits, dots and dashes. It can\'t be "schema" or end in .json.',
    )
  }
  const path = join('deployments', `${name}.json`)
  if (!force && existsSync(path))
    throw new InputError(
      'FILE_EXISTS',
      `${path} exists, so nothing was deployed. Choose another --name, or give --force.`,
    )
  return path
}

async function run(flags: Flags): Promise<void> {
  const account = await loadSigner(flags)
  const client = openClient(flags, account)
  const name = flags.name ?? `chain-${await chainIdOf(client)}`
  const file = fileOf(name, flags)
  const options = { name, gates: await gateOptions(flags, client), ...writeSettings(flags) }

  const result = await deploySubnet(client, {
    ...options,
    onContract: (contract, address) => notice(`${contract} is at ${address}.`),
  })
  if (!result.deployment)
    return print(
      { name, chainId: await chainIdOf(client), gas: result.gas, cost: result.cost },
      fields({ name, cost: costLine(result) }),
    )
  const urls = rpcUrls(flags)
  const deployment = { ...result.deployment, rpc: PUBLIC_RPC.test(urls) ? urls : undefined }
  await writeFileAtomic(file, formatDeployment(deployment), { exclusive: !flags.force })
  await printWritten(client, flags, deployment, fields({ file, ...deployment.contracts, cost: costLine(result) }))
}

export function define(command: Command): void {
  command
    .option('--name <name>', 'writes deployments/<name>.json (default: chain-<id>)')
    .option('--force', 'replace that file if it exists')
  setUp(
    command,
    [gateFlags, contractGateFlags, rpcFlags, signerFlags, sendFlags],
    [
      'deploy --name team --dry-run',
      'deploy --name club --allowlist --stake 0.1 --key-proof',
      'deploy --name team --rpc https://mainnet.base.org --account deployer',
    ],
  ).action(run)
}
