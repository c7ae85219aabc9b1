import { dirname } from 'node:path'
import type { Command } from 'commander'
import type { Address } from 'viem'
import { zeroAddress } from 'viem'
import { createPayingFetch } from '../../../domains/x402/fetch.js'
import { formatAmount, parseOptionalAmount } from '../../../foundation/chain/amount.js'
import { getUnit } from '../../../foundation/chain/token.js'
import { InputError, messageOf } from '../../../foundation/errors.js'
import { bodyFields } from '../../../foundation/json/bytes.js'
import { ruledFetch } from '../../../foundation/net/fetch.js'
import { parseServiceUrl } from '../../../foundation/net/request.js'
import { basicAuth } from '../../../foundation/platform/http.js'
import { textOf } from '../../../foundation/platform/node/bytes.js'
import { exists, writeFileAtomic } from '../../../foundation/platform/node/disk.js'
import { connectSigner } from '../connect.js'
import { address } from '../inputs.js'
import type { ChainFlags, FetchFlags, SignerFlags } from '../options.js'
import { chainFlags, duration, fetchFlags, setUp, signerFlags } from '../options.js'
import { EXIT, isJson, notice, print } from '../output.js'
import { fetchSettings, stateFolder } from '../settings.js'
import { readInput } from '../stdin.js'

type Flags = ChainFlags &
  SignerFlags &
  FetchFlags & {
    maxPrice?: string
    token?: Address
    deposit?: string
    expires?: number
    agent?: string
    method?: string
    header?: [string, string][]
    data?: string
    out?: string
    receipt?: string
    refund?: boolean
  }

const MAX_BYTES = 256 * 1024 * 1024

/** It is not quoted back, as it may hold a key. */
function header(text: string, earlier: [string, string][] = []): [string, string][] {
  const [, name, value = ''] = /^([\w-]+): *([ -~]*)$/.exec(text) ?? []
  if (name) return [...earlier, [name, value]]
  throw new InputError('BAD_USAGE', "A --header is 'Name: value', in ASCII on one line.")
}

async function run(target: string | undefined, flags: Flags): Promise<void> {
  if ((target === undefined) !== Boolean(flags.refund))
    throw new InputError('BAD_USAGE', 'Give a URL, or --refund alone.')
  const url = target === undefined ? undefined : parseServiceUrl(target, 'What to fetch')
  const { data, method = data === undefined ? 'GET' : 'POST' } = flags
  if (!/^[a-z]+$/i.test(method) || (data !== undefined && /^(get|head)$/i.test(method)))
    throw new InputError('BAD_USAGE', '--method is a word such as POST, and with --data neither GET nor HEAD.')
  // Found out before anything is paid.
  for (const path of [flags.out, flags.receipt])
    if (path !== undefined && (exists(path) || !exists(dirname(path))))
      throw new InputError('FILE_EXISTS', `${path} exists, or its folder does not. Choose another path.`)
  const body = data?.startsWith('@') ? await readInput(data.slice(1), 64 * 1024 * 1024) : data
  const { client, ...subnet } = await connectSigner(flags)
  const unit = await getUnit(client, { token: flags.token ?? zeroAddress })
  const paying = createPayingFetch(client, {
    ...subnet,
    ...fetchSettings(flags),
    stateDir: stateFolder(),
    token: flags.token,
    maxPrice: parseOptionalAmount(flags.maxPrice, unit),
    deposit: parseOptionalAmount(flags.deposit, unit),
    expiresIn: flags.expires,
    payee: flags.agent,
    receipt: flags.receipt !== undefined,
    fetch: (hop, init) =>
      ruledFetch(hop.origin === url?.origin || fetchSettings(flags).allowPrivate, MAX_BYTES)(hop, init),
    onError: (error) => notice(`warning: a refund failed, and is tried again next time: ${messageOf(error)}`),
  })
  if (!url) {
    const refunded = await paying.refund()
    return print({ refunded }, refunded.length ? refunded : ['No channel has expired with anything left in it.'])
  }

  const headers = [...Object.entries(basicAuth(url)), ...(flags.header ?? [])]
  const response = await paying(url.origin + url.pathname + url.search, { method: method.toUpperCase(), headers, body })
  const bytes = new Uint8Array(await response.arrayBuffer())
  const { status, payment } = response
  const { paid = 0n, scheme = null, payTo = null, transaction = null, receipt = null } = payment ?? {}
  if (flags.out !== undefined) await writeFileAtomic(flags.out, bytes)
  if (flags.receipt !== undefined && receipt)
    await writeFileAtomic(flags.receipt, `${JSON.stringify(receipt, null, 2)}\n`)
  else if (flags.receipt !== undefined) notice('warning: the seller gave no valid receipt for this answer.')

  if (isJson())
    print(
      {
        status,
        ...(flags.out === undefined ? bodyFields(bytes) : { body: null, file: flags.out }),
        paid,
        scheme,
        payTo,
        transaction,
        receipt,
      },
      [],
    )
  else if (flags.out === undefined && process.stdout.isTTY)
    print(
      null,
      textOf(bytes)
        .replace(/\r?\n$/, '')
        .split(/\r?\n/),
    )
  else if (flags.out === undefined) process.stdout.write(bytes)
  if (payment)
    notice(
      `HTTP ${status}; paid ${formatAmount(paid, unit)} to ${payTo} by ${scheme}.${status >= 400 ? ' The same request again is not paid twice.' : ''}`,
    )
  else if (status >= 400) notice(`HTTP ${status}; nothing was paid.`)
  if (status >= 400) process.exitCode = status >= 500 ? EXIT.unknown : EXIT.no
}

export function define(command: Command): void {
  command
    .argument('[url]', 'what to fetch')
    .option('--max-price <amount>', "the most to pay for it, in the token's units; without it, nothing is paid")
    .option('--token <address>', 'the one ERC-20 to pay in (default: the native coin)', address('--token'))
    .option('--deposit <amount>', 'pay through a channel, which gets this much whenever it runs dry')
    .option('--expires <duration>', 'how long a new channel lasts (default: 1d)', duration('--expires'))
    .option('--agent <id>', "pay only this agent's proven owner, or this address")
    .option('-X, --method <method>', 'default: GET, or POST with --data')
    .option('-H, --header <line>', "such as 'Content-Type: application/json'; repeat it for more", header)
    .option('-d, --data <text>', 'the body, or @FILE')
    .option('--out <file>', 'write the answer there')
    .option('--receipt <file>', 'ask for a signed receipt, and write it there')
    .option('--refund', 'only take back what is left in expired channels')
  setUp(
    command,
    [fetchFlags, chainFlags, signerFlags],
    ['fetch https://api.example.com/price --max-price 0.01 --token "$HUMD_TOKEN" --deposit 1 --agent pricer'],
  ).action(run)
}
