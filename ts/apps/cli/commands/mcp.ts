import { existsSync, realpathSync } from 'node:fs'
import { homedir } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import type { Command } from 'commander'
import type { Address, Client } from 'viem'
import { zeroAddress } from 'viem'
import { parseRate } from '../../../domains/preferences/values.js'
import { resolveDid } from '../../../domains/registry/discovery/resolve.js'
import { requireAddress } from '../../../domains/subnet/contracts.js'
import { addressesOf, type Deployment } from '../../../domains/subnet/deployment.js'
import { parseAddress } from '../../../foundation/chain/address.js'
import { parseAmount, parseOptionalAmount } from '../../../foundation/chain/amount.js'
import { getUnit } from '../../../foundation/chain/token.js'
import { InputError } from '../../../foundation/errors.js'
import { parseDid } from '../../../foundation/identity/ids.js'
import { shownPath } from '../../../foundation/platform/node/disk.js'
import { excerpt } from '../../../foundation/text/printable.js'
import { parseWord } from '../../../foundation/text/words.js'
import { addToConfig, LOCAL_URL, MCP_CLIENTS, type McpClient, variableReference } from '../../mcp/config.js'
import type { McpBudget } from '../../mcp/spending.js'
import { deploymentPath, isUrl, loadDeployment, openClient, registryOf } from '../connect.js'
import { optionalPin } from '../content.js'
import { errorLog } from '../error-log.js'
import { address } from '../inputs.js'
import { proofFlag, type RouterFlags, routerFlags, routerSettings } from '../messaging.js'
import { setUp } from '../options.js'
import { fields, notice, print } from '../output.js'
import { runningDev } from '../running-dev.js'
import { cacheFolder, env, fallbacks, keyPath, loadKey, stateFolder } from '../settings.js'
import { hasSigner, keystorePath, loadSigner, madePassword, namedKeystore } from '../signer.js'
import { databaseFlag, storeSettings } from '../store.js'

type Flags = RouterFlags & {
  allow?: string[]
  operator?: string
  tasks?: boolean
  budget?: string
  token?: Address
  maxPrice?: string
  deposit?: string
}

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

async function budgetOf(client: Client, flags: Flags): Promise<McpBudget | undefined> {
  const { budget, token, maxPrice, deposit } = flags
  if (budget === undefined) {
    if (token || maxPrice || deposit)
      throw new InputError('BAD_USAGE', '--token, --max-price and --deposit need a --budget, such as 5/day.')
    return undefined
  }
  if (!hasSigner(flags))
    throw new InputError('NO_SIGNER', '--budget needs a wallet to spend from. Run `humreg init`, or give --account.')
  const [, amount, period] = /^(.+?)\s*(?:\/|\sper\s)\s*(.+)$/.exec(budget) ?? []
  if (!amount)
    throw new InputError('BAD_BUDGET', `--budget is "${excerpt(budget)}". Give an amount for a period, such as 5/day.`)
  const unit = await getUnit(client, { token: token ?? zeroAddress })
  return {
    amount: parseAmount(amount, unit),
    period: parseRate(`1/${period}`).period,
    token,
    maxPrice: parseOptionalAmount(maxPrice, unit),
    deposit: parseOptionalAmount(deposit, unit),
  }
}

/** Without a budget it asks nothing of the chain until a tool is called, so that a client can start it at any time. */
async function serve(flags: Flags): Promise<void> {
  const [deployment, key] = [await subnetOf(flags), await loadKey(flags)]
  if (flags.tasks && !hasSigner(flags))
    throw new InputError('NO_SIGNER', '--tasks needs a wallet for gas. Run `humreg init`, or give --account.')
  const account = hasSigner(flags) ? await loadSigner({ ...flags, signsOften: true }) : undefined
  const [{ serveStdio }, { createMcpServer }] = await Promise.all([
    import('@modelcontextprotocol/server/stdio'),
    import('../../mcp/server.js'),
  ])
  const client = openClient(flags, account, deployment)
  const options = {
    ...routerSettings(flags),
    client,
    budget: await budgetOf(client, flags),
    taskTools: flags.tasks ? { pin: optionalPin({}) } : undefined,
    deployment,
    key,
    recipients: allowListOf(flags),
    operator: flags.operator,
    cacheDir: cacheFolder(),
    onError: errorLog(),
  }
  serveStdio(() => createMcpServer(options), { onerror: options.onError })
}

/** An RPC URL can hold a key even in its host name, so only a local one is written down. */
function isPlain(name: string, urls: string): boolean {
  if (name === 'HUMD_DATABASE_URL') return /^postgres(ql)?:\/\/(\w+@)?[\w.-]+(:\d+)?\/\w*$/.test(urls)
  const plain = name === 'HUMD_REGISTRY_RPC' ? LOCAL_URL : /^https?:\/\/[^/@?#]+\/?$/
  return idsIn(urls).every((url) => plain.test(url))
}

function variablesFor(client: McpClient, flags: Flags): Record<string, string> {
  const urls = {
    HUMD_REGISTRY_RPC: flags.rpc ?? env('HUMD_REGISTRY_RPC'),
    HUMD_IPFS_GATEWAYS: flags.gateway ?? env('HUMD_IPFS_GATEWAYS'),
    HUMD_ROUTER: env('HUMD_ROUTER'),
    HUMD_DATABASE_URL: storeSettings(flags).databaseUrl,
    ...(flags.tasks && { HUMD_IPFS_API: env('HUMD_IPFS_API'), PINATA_JWT: env('PINATA_JWT') }),
  }
  // The guard against signing two results for one call works only if the CLI and the server share this folder.
  const variables: Record<string, string> = { XDG_STATE_HOME: dirname(stateFolder()) }
  for (const [name, value] of Object.entries(urls)) {
    if (!value) continue
    const written = isPlain(name, value) ? value : variableReference(client, name)
    if (written !== undefined) variables[name] = written
    const mend = written ? `Set it where ${client} runs` : `Add it to the entry's "env" yourself`
    if (written !== value) notice(`${name} may hold a key, so it is not written down. ${mend}.`)
  }
  return variables
}

/** People put the secret itself where its file is asked for, so only the path of what exists is written down. */
function existingPath(flag: string, given: string | undefined, variable?: string): string | undefined {
  const path = given ?? (variable && env(variable))
  if (!path) return undefined
  if (existsSync(path)) return resolve(path)
  if (given) throw new InputError('NO_FILE', `${flag} names no file. It takes a path, never the secret itself.`)
  notice(`${variable} names no file, so it is not written down. It takes a path, never the secret itself.`)
  return undefined
}

/** Foundry's variables become flags, as a client does not pass its environment on. */
function signerArguments(flags: Flags): Record<string, string | undefined> {
  const isNamed = Boolean(keystorePath(flags) && (flags.keystore || flags.account))
  const keystore = existingPath('--keystore', flags.keystore, isNamed ? undefined : 'ETH_KEYSTORE')
  const account = isNamed || keystore ? flags.account : env('ETH_KEYSTORE_ACCOUNT')
  if (account && shownPath(account) !== account)
    throw new InputError('BAD_USAGE', "The account looks like a secret. Give a keystore's name.")
  if ((flags.unlocked || flags.signerRpc) && !flags.from)
    throw new InputError('BAD_USAGE', '--unlocked and --signer-rpc need the account, as --from <address>.')
  if (flags.signerRpc && !LOCAL_URL.test(flags.signerRpc))
    throw new InputError(
      'BAD_URL',
      "--signer-rpc would be written down, and only a bare loopback URL surely holds no key. Add another to the entry's args yourself.",
    )
  const made = madePassword(basename(account ?? keystore ?? '.'))
  const isMade = (account || keystore === namedKeystore(basename(keystore ?? '.'))) && existsSync(made)
  return {
    '--keystore': keystore,
    '--account': account,
    '--password-file':
      existingPath('--password-file', flags.passwordFile, 'ETH_PASSWORD') ?? (isMade ? made : undefined),
    '--from': flags.from && parseAddress(flags.from, '--from'),
    '--signer-rpc': flags.signerRpc,
  }
}

function configPath(client: McpClient): string {
  const { file } = MCP_CLIENTS[client]
  if (client !== 'claude-desktop') return file
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Application Support', 'Claude', file)
  const folder = env(process.platform === 'win32' ? 'APPDATA' : 'XDG_CONFIG_HOME')
  return join(folder ?? join(homedir(), '.config'), 'Claude', file)
}

async function init(
  name: string,
  flags: Flags & { config?: string; force?: boolean; name: string },
  command: Command,
): Promise<void> {
  if (Object.keys(command.parent?.opts() ?? {}).length) throw new InputError('BAD_USAGE', 'Put the flags after `init`.')
  const named = parseWord(name, Object.keys(MCP_CLIENTS) as McpClient[], 'claude, claude-desktop, cursor or vscode')
  const isDesktop = basename(flags.config ?? '') === MCP_CLIENTS['claude-desktop'].file
  const client = named === 'claude' && isDesktop ? 'claude-desktop' : named
  if (!/^[a-z0-9][\w-]{0,63}$/i.test(flags.name))
    throw new InputError('BAD_NAME', '--name takes 1 to 64 letters, digits, dashes and underscores.')
  const signer = signerArguments(flags)
  const [deployment] = await Promise.all([subnetOf(flags), loadKey(flags)])
  // Names are written as DIDs, since a freed name can be taken by anyone.
  const [rpcClient, allowed] = [openClient(flags, undefined, deployment), allowListOf(flags)]
  await budgetOf(rpcClient, flags)
  const didOf = async (id: string): Promise<string> =>
    /^did:/i.test(id)
      ? parseDid(id).did
      : resolveDid(rpcClient, { ...(await addressesOf(rpcClient, { deployment })), id })
  if (flags.router && /[@?#]/.test(flags.router))
    throw new InputError('BAD_URL', '--router would be written down, so give it with no password or query.')
  const { allowPrivate, entityProof } = routerSettings(flags)
  const source = String(deploymentPath(flags))
  const given = {
    // The running dev subnet is named as such, since its file is another after a restart.
    '--deployment':
      source === runningDev() && fallbacks.saved.HUMD_DEPLOYMENT === 'dev'
        ? 'dev'
        : isUrl(source)
          ? source
          : resolve(source),
    '--key': resolve(keyPath(flags)),
    '--router': flags.router,
    '--proof': entityProof,
    '--operator': flags.operator && (await didOf(flags.operator)),
    '--allow': allowed && (await Promise.all(allowed.map(didOf))).join(','),
    '--budget': flags.budget,
    '--token': flags.token,
    '--max-price': flags.maxPrice,
    '--deposit': flags.deposit,
    ...signer,
  }
  const args = Object.entries(given).flatMap(([flag, value]) => (value === undefined ? [] : [flag, value]))
  if (flags.tasks) args.push('--tasks')
  if (flags.unlocked) args.push('--unlocked')
  if (allowPrivate) args.push('--allow-private')
  const server = {
    // A client that starts from the desktop may have neither node nor humreg on its PATH.
    command: process.execPath,
    args: [realpathSync(String(process.argv[1])), 'mcp', ...args],
    env: variablesFor(client, flags),
  }
  const path = resolve(flags.config ?? configPath(client))
  const action = await addToConfig(path, client, server, flags)
  print({ path, action }, fields({ path, action }))
  if (!signer['--keystore'] && !signer['--account'] && !flags.from)
    notice('`attest` and the tools that spend need an EVM key. For them, give --account and --password-file.')
}

function serverFlags(command: Command): void {
  command
    .option(
      '--allow <ids>',
      'send to and pay only these and the operator, comma-separated (HUMD_MCP_ALLOW)',
      (text, earlier: string[] = []) => [...earlier, ...idsIn(text)],
    )
    .option('--operator <id>', "whom `ask` goes to by default (default: the owner of the agent's record)")
  command
    .optionsGroup('Spending:')
    .option('--budget <amount/period>', 'add the tools that spend, up to this much, such as 5/day')
    .option('--tasks', 'add the tools that act on tasks, which cost gas')
    .option('--token <address>', 'the one ERC-20 to spend (default: the native coin)', address('--token'))
    .option('--max-price <amount>', 'ask the operator before any payment above this')
    .option('--deposit <amount>', 'pay through channels, which get this much at a time')
    .optionsGroup('Options:')
  databaseFlag(command)
  proofFlag(command)
  routerFlags(command)
}

export function define(command: Command): void {
  setUp(command, [serverFlags], ['mcp', 'mcp --allow pricer,auditor'])
    .option('--json', 'print a failure to start as JSON')
    .action(serve)

  setUp(command.command('init <client>'), [serverFlags], ['mcp init claude', 'mcp init cursor --allow pricer'])
    .description('add the server to the config of claude, claude-desktop, cursor or vscode')
    .option('--config <file>', 'another config file')
    .option('--name <name>', "the entry's name, for a second server", 'humreg')
    .option('--force', 'replace the settings of an earlier entry of that name')
    .action(init)
}
