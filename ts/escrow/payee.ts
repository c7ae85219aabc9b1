import { join } from 'node:path'
import type { Client, Hex } from 'viem'
import { expiryClock } from '../chain/read.js'
import { accountOf, type WriteResult } from '../chain/write.js'
import { RefusedError } from '../errors.js'
import { pause } from '../net/pause.js'
import { listFolder } from '../storage/files.js'
import { type Acceptance, acceptVoucher, marginOf, type PayeeTerms, type TurnOffer } from './accept.js'
import { escrowOf, getChannel, parseChannelId, sidesFor } from './channel.js'
import { claimVoucher, type RecipientOptions } from './funds.js'
import { lastEntry, ledgersOf } from './ledger.js'
import { isAhead, type Voucher } from './voucher.js'

export type PayeeOptions = PayeeTerms &
  RecipientOptions & {
    /** How often to look for what is due; a stuck claim is repriced half as often. The default is 15,000. */
    pollMs?: number
    onClaim?: (result: WriteResult & { voucher: Voucher }) => void
    /** A claim that failed is tried again until the channel ends. */
    onError: (error: unknown) => void
  }

export type Payee = {
  accept(offer: TurnOffer): Promise<Acceptance>
  /** Claims the best voucher of a channel now. Null where there is nothing new. */
  claim(channelId: Hex): Promise<WriteResult | null>
  /** Stops watching, and claims nothing. Start a payee on the same folder again before any channel expires. */
  stop(): Promise<void>
}

/** Accepts vouchers, and claims the best of each channel before it expires, also those stored by an earlier run. */
export async function startPayee(client: Client, options: PayeeOptions): Promise<Payee> {
  const { pollMs = 15_000, onClaim, onError } = options
  // A claim is due one poll early, so that it always has the whole margin.
  const lead = marginOf(options) + pollMs / 1000
  const { address } = accountOf(client)
  const ledgers = ledgersOf(options.stateDir, await escrowOf(client, options), address, 'accepted')
  const ended = new Set<string>()
  const underWay = new Map<string, Promise<unknown>>()

  async function claim(channelId: Hex, onlyIfDue: boolean): Promise<WriteResult | null> {
    const { voucher } = await lastEntry(join(ledgers, channelId))
    if (!voucher) return null
    const [channel, now] = await Promise.all([getChannel(client, { ...options, channelId }), expiryClock(client)])
    const { settled } = sidesFor(channel, address).other
    if (!isAhead(voucher, settled)) {
      if (channel.closed || now >= channel.expiresAt) ended.add(channelId)
      return null
    }
    if (onlyIfDue && !channel.closed && channel.expiresAt - now > lead) return null
    try {
      const result = await claimVoucher(client, { ...options, voucher, repriceMs: 2 * pollMs, waitMs: lead * 1000 })
      onClaim?.({ ...result, voucher })
      return result
    } catch (cause) {
      if (!(cause instanceof RefusedError && cause.code === 'CHANNEL_ENDED')) throw cause
      ended.add(channelId)
      throw new RefusedError(
        'CLAIM_MISSED',
        `Channel ${channelId} ended before its last voucher was claimed. Keep a payee running until channels expire.`,
        { cause },
      )
    }
  }

  /** A claim that waits for its block does not hold up those of other channels. */
  async function claimDue(): Promise<void> {
    for (const name of await listFolder(ledgers)) {
      if (ended.has(name) || underWay.has(name)) continue
      const running = claim(name as Hex, true)
        .catch(onError)
        .finally(() => underWay.delete(name))
      underWay.set(name, running)
    }
  }

  const controller = new AbortController()
  async function run(): Promise<void> {
    while (!controller.signal.aborted) {
      await claimDue().catch(onError)
      await pause(pollMs, controller.signal)
    }
    await Promise.all(underWay.values())
  }
  const running = run()
  return {
    accept: ({ voucher, turn, price }) => acceptVoucher(client, { ...options, voucher, turn, price }),
    claim: (channelId) => claim(parseChannelId(channelId), false),
    stop() {
      controller.abort()
      return running
    },
  }
}
