import type { Command } from 'commander'
import type { Address } from 'viem'
import { zeroAddress } from 'viem'
import { type PayingFetch, type PayingFetchOptions, payingFetch } from '../../../domains/x402/http/fetch.js'
import type { PaidResponse, WholeAnswer } from '../../../domains/x402/http/paid-response.js'
import { formatAmount, parseOptionalAmount, type Unit } from '../../../foundation/chain/amount.js'
import { getUnit } from '../../../foundation/chain/token.js'
import { InputError, messageOf } from '../../../foundation/errors.js'
import { bodyFields } from '../../../foundation/json/bytes.js'
import { parseHeaderLine, ruledFetch } from '../../../foundation/net/fetch.js'
import { parseServiceUrl } from '../../../foundation/net/request.js'
import { basicAuth } from '../../../foundation/platform/http.js'
import { textOf } from '../../../foundation/platform/node/bytes.js'
import { writeFileAtomic } from '../../../foundation/platform/node/disk.js'
import { requireWritable } from '../answer-file.js'
import { connectSigner } from '../connect.js'
import { address } from '../inputs.js'
import type { ChainFlags, FetchFlags, SignerFlags } from '../options.js'
import { chainFlags, duration, fetchFlags, setUp, signerFlags } from '../options.js'
import { EXIT, isJson, notice, print } from '../output.js'
import { fetchSettings } from '../settings.js'
import { readInput } from '../stdin.js'
import { databaseFlag, type IdempotencyFlags, idempotencyFlag, type StoreFlags, storeSettings } from '../store.js'

type Flags = ChainFlags &
  SignerFlags &
  StoreFlags &
  IdempotencyFlags &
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

const header = (text: string, earlier: [string, string][] = []): [string, string][] => [
  ...earlier,
  parseHeaderLine(text, 'A --header'),
]

async function writeFiles(
  { out, receipt }: Flags,
  { bytes, payment }: Pick<WholeAnswer, 'bytes' | 'payment'>,
): Promise<void> {
  if (out !== undefined) await writeFileAtomic(out, bytes)
  if (receipt !== undefined && payment?.receipt)
    await writeFileAtomic(receipt, `${JSON.stringify(payment.receipt, null, 2)}\n`)
}

async function openPaying(flags: Flags, url: URL | undefined): Promise<{ paying: PayingFetch; unit: Unit }> {
  const { client, ...subnet } = await connectSigner(flags)
  const unit = await getUnit(client, { token: flags.token ?? zeroAddress })
  const options: PayingFetchOptions = {
    ...subnet,
    ...fetchSettings(flags),
    ...storeSettings(flags),
    token: flags.token,
    maxPrice: parseOptionalAmount(flags.maxPrice, unit),
    deposit: parseOptionalAmount(flags.deposit, unit),
    expiresIn: flags.expires,
    payee: flags.agent,
    receipt: flags.receipt !== undefined,
    fetch: (hop, init) =>
      ruledFetch(hop.origin === url?.origin || fetchSettings(flags).allowPrivate, MAX_BYTES)(hop, init),
    onError: (error) => notice(`warning: ${messageOf(error)}`),
  }
  // The files are written before the purchase ends, so that after a full disk the same command gets its answer again.
  const keeper = { maxBytes: MAX_BYTES, keep: (answer: WholeAnswer) => writeFiles(flags, answer) }
  return { paying: payingFetch(client, options, { keeper }), unit }
}

function printAnswer({ out }: Flags, { status, payment, repeated }: PaidResponse, bytes: Uint8Array): void {
  const { paid = 0n, scheme = null, payTo = null, transaction = null, receipt = null } = payment ?? {}
  const content = out === undefined ? bodyFields(bytes) : { body: null, file: out }
  if (isJson()) print({ status, ...content, paid, scheme, payTo, transaction, receipt, repeated }, [])
  else if (out === undefined && process.stdout.isTTY)
    print(
      null,
      textOf(bytes)
        .replace(/\r?\n$/, '')
        .split(/\r?\n/),
    )
  else if (out === undefined) process.stdout.write(bytes)
}

function summaryOf({ status, payment, repeated }: PaidResponse, unit: Unit): string | undefined {
  if (repeated) return `HTTP ${status}, as for the first call with this idempotency key; nothing more was paid.`
  if (!payment) return status >= 400 ? `HTTP ${status}; nothing was paid.` : undefined
  const retry = status >= 400 ? ' The same request again is not paid twice.' : ''
  return `HTTP ${status}; paid ${formatAmount(payment.paid, unit)} to ${payment.payTo} by ${payment.scheme}.${retry}`
}

async function run(target: string | undefined, flags: Flags): Promise<void> {
  if ((target === undefined) !== Boolean(flags.refund))
    throw new InputError('BAD_USAGE', 'Give a URL, or --refund alone.')
  const url = target === undefined ? undefined : parseServiceUrl(target, 'What to fetch')
  const { data, idempotencyKey, method = data === undefined ? 'GET' : 'POST' } = flags
  if (!/^[a-z]+$/i.test(method) || (data !== undefined && /^(get|head)$/i.test(method)))
    throw new InputError('BAD_USAGE', '--method is a word such as POST, and with --data neither GET nor HEAD.')
  await requireWritable({ '--out': flags.out, '--receipt': flags.receipt })
  const body = data?.startsWith('@') ? await readInput(data.slice(1), 64 * 1024 * 1024) : data

  const { paying, unit } = await openPaying(flags, url)
  if (!url) {
    const refunded = await paying.refund()
    return print({ refunded }, refunded.length ? refunded : ['No channel has expired with anything left in it.'])
  }

  const headers = [...Object.entries(basicAuth(url)), ...(flags.header ?? [])]
  const response = await paying(url.origin + url.pathname + url.search, {
    method: method.toUpperCase(),
    headers,
    body,
    idempotencyKey,
  })
  const bytes = new Uint8Array(await response.arrayBuffer())
  const { status, payment } = response
  if (status >= 400) await writeFiles(flags, { bytes, payment })
  if (flags.receipt !== undefined && !payment?.receipt)
    notice('warning: the seller gave no valid receipt for this answer.')

  printAnswer(flags, response, bytes)
  const summary = summaryOf(response, unit)
  if (summary) notice(summary)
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
    [idempotencyFlag, databaseFlag, fetchFlags, chainFlags, signerFlags],
    ['fetch https://api.example.com/price --max-price 0.01 --token "$HUMD_TOKEN" --deposit 1 --agent pricer'],
  ).action(run)
}
