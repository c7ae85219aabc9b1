import { realpathSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import type { Command } from 'commander'
import { resolveDid } from '../../../domains/registry/discovery/resolve.js'
import { requireAddress } from '../../../domains/subnet/contracts.js'
import { addressesOf, type Deployment } from '../../../domains/subnet/deployment.js'
import { InputError } from '../../../foundation/errors.js'
import { parseDid } from '../../../foundation/identity/ids.js'
import { parseWord } from '../../../foundation/text/words.js'
import { addToConfig, LOCAL_URL, MCP_CLIENTS, type McpClient, variableReference } from '../../mcp/config.js'
import { deploymentPath, loadDeployment, openClient, registryOf } from '../connect.js'
import { errorLog } from '../error-log.js'
import { proofFlag, type RouterFlags, routerFlags, routerSettings } from '../messaging.js'
import { setUp } from '../options.js'
import { fields, notice, print } from '../output.js'
import { cacheFolder, env, keyPath, loadKey, stateFolder } from '../settings.js'
import { hasSigner, loadSigner } from '../signer.js'

type Flags = RouterFlags & { allow?: string[]; operator?: string }

const idsIn = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean)

/** A list that is given and empty allows nobody, so that a slip never opens it. */
function allowListOf({ allow }: Flags): string[] | undefined {
  const variable = process.env.HUMD_MCP_ALLOW
  return allow ?? (variable === undefined ? undefined : idsIn(variable))
}

async function subnetOf(flags: Flags): Promise<Deployment> {
  const deployment = await loadDeployment(flags)
  if (!deployment)
    throw new InputError('NO_DEPLOYMENT', 'There is no deployment file. Set HUMD_DEPLOYMENT, or give --deployment.')
  if (registryOf(flags, deployment) !== deployment.contracts.registry)
    throw new InputError('BAD_USAGE', "The registry address is not the deployment's. Give the deployment alone.")
  requireAddress(deployment.contracts, 'preferences')
  return deployment
}

/** It asks nothing of the chain until a tool is called, so that a client can start it at any time. */
async function serve(flags: Flags): Promise<void> {
  const [deployment, key] = [await subnetOf(flags), await loadKey(flags)]
  const account = hasSigner(flags) ? await loadSigner(flags) : undefined
  const [{ serveStdio }, { createMcpServer }] = await Promise.all([
    import('@modelcontextprotocol/server/stdio'),
    import('../../mcp/server.js'),
  ])
  const options = {
    ...routerSettings(flags),
    client: openClient(flags, account, deployment),
    deployment,
    key,
    recipients: allowListOf(flags),
    operator: flags.operator,
    stateDir: stateFolder(),
    cacheDir: cacheFolder(),
    onError: errorLog(),
  }
  serveStdio(() => createMcpServer(options), { onerror: options.onError })
}

/** An RPC URL can hold a key even in its host name, so only a local one is written down. */
function isPlain(name: string, urls: string): boolean {
  const plain = name === 'HUMD_REGISTRY_RPC' ? LOCAL_URL : /^https?:\/\/[^/@?#]+\/?$/
  return idsIn(urls).every((url) => plain.test(url))
}

function variablesFor(client: McpClient, flags: Flags): Record<string, string> {
  const urls = {
    HUMD_REGISTRY_RPC: flags.rpc ?? env('HUMD_REGISTRY_RPC'),
    HUMD_IPFS_GATEWAYS: flags.gateway ?? env('HUMD_IPFS_GATEWAYS'),
    HUMD_ROUTER: env('HUMD_ROUTER'),
  }
  // The guard against signing two results for one call works only if the CLI and the server share this folder.
  const variables: Record<string, string> = { XDG_STATE_HOME: dirname(stateFolder()) }
  for (const [name, value] of Object.entries(urls)) {
    if (!value) continue
    variables[name] = isPlain(name, value) ? value : variableReference(client, name)
    if (variables[name] !== value)
      notice(`${name} may hold a key, so it is not written down. Set it where ${client} runs.`)
  }
  return variables
}

async function init(
  name: string,
  flags: Flags & { config?: string; force?: boolean },
  command: Command,
): Promise<void> {
  if (Object.keys(command.parent?.opts() ?? {}).length) throw new InputError('BAD_USAGE', 'Put the flags after `init`.')
  const client = parseWord(name, Object.keys(MCP_CLIENTS) as McpClient[], 'claude, cursor or vscode')
  const [deployment] = await Promise.all([subnetOf(flags), loadKey(flags)])
  // Names are written as DIDs, since a freed name can be taken by anyone.
  const [rpcClient, allowed] = [openClient(flags, undefined, deployment), allowListOf(flags)]
  const didOf = async (id: string): Promise<string> =>
    /^did:/i.test(id)
      ? parseDid(id).did
      : resolveDid(rpcClient, { ...(await addressesOf(rpcClient, { deployment })), id })
  if (flags.router && /[@?#]/.test(flags.router))
    throw new InputError('BAD_URL', '--router would be written down, so give it with no password or query.')
  const { allowPrivate, entityProof } = routerSettings(flags)
  const given = {
    '--deployment': resolve(String(deploymentPath(flags))),
    '--key': resolve(keyPath(flags)),
    '--router': flags.router,
    '--proof': entityProof,
    '--operator': flags.operator && (await didOf(flags.operator)),
    '--allow': allowed && (await Promise.all(allowed.map(didOf))).join(','),
    '--keystore': flags.keystore && resolve(flags.keystore),
    '--account': flags.account,
    '--password-file': flags.passwordFile && resolve(flags.passwordFile),
  }
  const args = Object.entries(given).flatMap(([flag, value]) => (value === undefined ? [] : [flag, value]))
  const server = {
    // A client that starts from the desktop may have neither node nor humreg on its PATH.
    command: process.execPath,
    args: [realpathSync(String(process.argv[1])), 'mcp', ...args, ...(allowPrivate ? ['--allow-private'] : [])],
    env: variablesFor(client, flags),
  }
  const path = resolve(flags.config ?? MCP_CLIENTS[client].file)
  const action = await addToConfig(path, client, server, flags.force)
  print({ path, action }, fields({ path, action }))
  if (!flags.keystore && !flags.account)
    notice('Only `attest` needs an EVM key. For it, give --account and --password-file.')
}

function serverFlags(command: Command): void {
  command
    .option(
      '--allow <ids>',
      'send only to these and the operator, comma-separated (HUMD_MCP_ALLOW)',
      (text, earlier: string[] = []) => [...earlier, ...idsIn(text)],
    )
    .option('--operator <id>', "whom `ask` goes to by default (default: the owner of the agent's record)")
  proofFlag(command)
  routerFlags(command)
}

export function define(command: Command): void {
  setUp(command, [serverFlags], ['mcp', 'mcp --allow pricer,auditor'])
    .option('--json', 'print a failure to start as JSON')
    .action(serve)

  setUp(command.command('init <client>'), [serverFlags], ['mcp init claude', 'mcp init cursor --allow pricer'])
    .description("add the server to this folder's config for claude, cursor or vscode")
    .option('--config <file>', 'another config file, such as that of Claude Desktop')
    .option('--force', 'replace the settings of an earlier humreg entry')
    .action(init)
}
