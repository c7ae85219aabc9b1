import type { Command } from 'commander'
import type { Address } from 'viem'
import { zeroAddress } from 'viem'
import type { Routes } from '../../../domains/x402/prices.js'
import type { Scheme } from '../../../domains/x402/wire.js'
import { CHANNEL_SCHEME, SCHEMES } from '../../../domains/x402/wire.js'
import type { Unit } from '../../../foundation/chain/amount.js'
import { formatAmount, parseAmount, parseOptionalAmount } from '../../../foundation/chain/amount.js'
import { getUnit } from '../../../foundation/chain/token.js'
import { InputError } from '../../../foundation/errors.js'
import { excerpt } from '../../../foundation/text/printable.js'
import { parseWord } from '../../../foundation/text/words.js'
import { startPaywall } from '../../paywall/proxy.js'
import { connectSigner } from '../connect.js'
import { errorLog } from '../error-log.js'
import { address } from '../inputs.js'
import type { ChainFlags, KeyFlags, SignerFlags } from '../options.js'
import { chainFlags, duration, integer, repeated, setUp, signerFlags } from '../options.js'
import { notice, printLine } from '../output.js'
import { ownId } from '../own-id.js'
import { fallbacks, stateFolder } from '../settings.js'
import { stopSignal, untilAborted } from '../until-stopped.js'

type Flags = ChainFlags &
  SignerFlags &
  KeyFlags & {
    upstream: string
    price: string
    token?: Address
    port: number
    host?: string
    route?: string[]
    free?: string[]
    scheme?: Scheme
    facilitator?: string
    claimAbove?: string
    margin?: number
    retention?: number
    humd?: string
  }

function routesOf({ route = [], free = [] }: Flags, unit: Unit): Routes {
  const priced = route.map((text) => {
    const at = text.lastIndexOf('=')
    if (at < 0)
      throw new InputError('BAD_ROUTE', `--route "${excerpt(text)}" has no price. Write it as '/reports/*=0.05'.`)
    return [text.slice(0, at), parseAmount(text.slice(at + 1), unit)]
  })
  return Object.fromEntries([...priced, ...free.map((text) => [text, 0n])])
}

async function run(flags: Flags): Promise<void> {
  const connection = await connectSigner(flags)
  const { client } = connection
  const unit = await getUnit(client, { token: flags.token ?? zeroAddress })
  const isOwnAgent = fallbacks.saved.role === 'agent' && fallbacks.saved.ETH_KEYSTORE && !flags.from
  const stopped = untilAborted(stopSignal())
  const { url, payTo, schemes, stop } = await startPaywall(client, {
    ...flags,
    ...connection,
    price: parseAmount(flags.price, unit),
    routes: routesOf(flags, unit),
    schemes: flags.scheme && [flags.scheme],
    claimAbove: parseOptionalAmount(flags.claimAbove, unit),
    humdId: (flags.humd ?? flags.key ?? isOwnAgent) ? await ownId(connection, flags.humd, flags) : undefined,
    stateDir: stateFolder(),
    onClaim: ({ voucher }) =>
      notice(`Claimed up to ${formatAmount(BigInt(voucher.total), unit)} in channel ${voucher.channelId}.`),
    onError: errorLog(),
  })
  printLine({ url, payTo, schemes })
  notice(
    `Selling at ${url}. Ctrl-C stops it${schemes.includes(CHANNEL_SCHEME) ? '; what channels have paid is lost unless it, or `humreg escrow watch`, runs before they expire' : ''}.`,
  )
  await stopped
  await stop()
}

export function define(command: Command): void {
  command
    .requiredOption('--upstream <url>', 'the service to sell')
    .requiredOption('--price <amount>', "of one request, in the token's units")
    .option('--token <address>', 'an ERC-20 (default: the native coin, by channel alone)', address('--token'))
    .option('--route <route=price>', "another price, such as 'POST /reports/*=0.05'; repeat it for more", repeated)
    .option('--free <route>', 'a route that costs nothing; repeat it for more', repeated)
    .option('--port <n>', '0 picks a free one', integer('--port', 0, 65_535), 8402)
    .option('--host <address>', 'to listen on (default: 127.0.0.1)')
    .option('--scheme <scheme>', `offer only ${SCHEMES.join(' or ')}`, (text) => parseWord(text, SCHEMES, 'a scheme'))
    .option('--facilitator <url>', 'let this x402 facilitator settle exact payments')
    .option('--claim-above <amount>', "also claim whenever a channel's unclaimed sum passes this")
    .option('--margin <duration>', 'how long before expiry a channel is claimed (default: 10m)', duration('--margin'))
    .option('--retention <duration>', 'how long a lost answer can be had again (default: 1d)', duration('--retention'))
    .option('--humd <id>', 'the agent that receipts name (default: that of `init`, with its wallet)')
    .option('--key <file>', 'the same, by its key')
  setUp(
    command,
    [chainFlags, signerFlags],
    ['paywall --upstream http://127.0.0.1:3000 --price 0.01 --token "$HUMD_TOKEN" --free /health'],
  ).action(run)
}
