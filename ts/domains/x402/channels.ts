// The buyer's channels, which it opens, fills and empties by itself. Each has a file from before its opening is sent.

import type { Address, Client, Hex } from 'viem'
import { isAddressEqual } from 'viem'
import * as z from 'zod'
import { joinPath, listFolder, readIfThere, removeFile, writeFileAtomic } from '#platform/disk'
import { accountOf } from '../../foundation/chain/account.js'
import { expiryClock, headNumber } from '../../foundation/chain/read.js'
import { hasWaiting } from '../../foundation/chain/send.js'
import { parseFormat } from '../../foundation/json/format.js'
import { hexSchema } from '../../foundation/json/schema.js'
import { unixNow } from '../../foundation/text/duration.js'
import { randomHex } from '../../foundation/text/hex.js'
import { inTurn } from '../../foundation/turns.js'
import type { Channel } from '../escrow/channel.js'
import { findChannels, getChannel } from '../escrow/channel.js'
import { openChannel, refundChannel, topUpChannel } from '../escrow/funds.js'
import { lastEntry, ledgerOf, turnsIn } from '../escrow/ledger.js'
import { checkChannel } from '../escrow/snapshot.js'
import { noting, requireNotWaiting } from './deposits.js'
import type { Offer } from './wire.js'

const fileSchema = z.object({
  version: z.literal(1),
  /** When its opening was seen to be sent, or else 0. */
  at: z.int().default(0),
  block: z.int(),
  expiresAt: z.int(),
  channelId: hexSchema(32).optional(),
})
const topUpSchema = z.object({ version: z.literal(1), at: z.int() })
type ChannelFile = z.infer<typeof fileSchema>

export type Purse = { client: Client; escrow: Address; stateDir: string; folder: string }

/** A channel must outlast the seller's margin by this much to be paid in. */
const SLACK = 60

/** The files of the channels to one payee in one token start with this. */
const prefixOf = ({ payTo, asset }: Offer): string => `${payTo}-${asset}-`.toLowerCase()

/** It is there from before a top-up is sent until its outcome is known. Once that lands, the deposit names another. */
const topUpPath = ({ folder }: Purse, { channelId, from }: Channel): string =>
  joinPath(folder, 'top-ups', `${channelId}-${from.deposited}`)

/** The channel as it is now, unless a top-up is still on its way. */
async function afterTopUp(purse: Purse, channelId: Hex): Promise<Channel> {
  const { client, escrow } = purse
  const wasBusy = await hasWaiting(client)
  const channel = await getChannel(client, { escrow, channelId })
  const path = topUpPath(purse, channel)
  const bytes = await readIfThere(path, 4096)
  const about = { code: 'BAD_STATE', what: path, mend: 'Remove it once no transaction of yours is waiting.' }
  if (bytes) requireNotWaiting(client, parseFormat(topUpSchema, bytes, about).at, wasBusy)
  return channel
}

/** Undefined where the opening was never mined, and the file is then removed. */
async function load({ client, escrow, folder }: Purse, name: string): Promise<Required<ChannelFile> | undefined> {
  const path = joinPath(folder, 'channels', name)
  const bytes = await readIfThere(path, 4096)
  const file =
    bytes &&
    parseFormat(fileSchema, bytes, {
      code: 'BAD_STATE',
      what: path,
      mend: 'Find the channel with `humreg escrow list`, and remove the file.',
    })
  if (!file || file.channelId) return file as Required<ChannelFile> | undefined

  const { address } = accountOf(client)
  const wasBusy = await hasWaiting(client)
  const found = await findChannels(client, {
    escrow,
    sigil: name.slice(-12),
    party: address,
    firstBlock: BigInt(file.block),
  })
  const channel = found.find(({ from }) => isAddressEqual(from.party, address))
  if (channel) {
    const whole = { ...file, channelId: channel.channelId, expiresAt: channel.expiresAt }
    await writeFileAtomic(path, JSON.stringify(whole))
    return whole
  }
  requireNotWaiting(client, file.at, wasBusy)
  // A node that hides its pool may yet mine it, and the refund then needs this file.
  if (unixNow() > file.expiresAt) await removeFile(path)
  return undefined
}

/** Whether the seller would still take a voucher in this channel. */
export function isUsable({ client, escrow }: Purse, channelId: Hex, margin: number): Promise<boolean> {
  return checkChannel(client, { escrow, channelId }, ({ secondsLeft }) => secondsLeft > margin + SLACK)
}

/** A running channel to the offer's payee, with its next turn and what is left in it. */
export async function currentChannel(
  purse: Purse,
  offer: Offer,
  margin: number,
): Promise<{ channel: Channel; index: number; left: bigint } | undefined> {
  const { client, escrow, stateDir, folder } = purse
  for (const name of (await listFolder(joinPath(folder, 'channels'))).filter((one) =>
    one.startsWith(prefixOf(offer)),
  )) {
    const file = await load(purse, name)
    if (!file || !(await isUsable(purse, file.channelId, margin))) continue
    const recent = await checkChannel(client, { escrow, channelId: file.channelId }, ({ channel }) => channel)
    const last = await lastEntry(ledgerOf(stateDir, recent, recent.from.party, 'paid'))
    if (last.sealed) continue
    const leftIn = ({ from }: Channel): bigint => from.deposited - BigInt(last.voucher?.total ?? 0)
    // A top-up may be newer than that reading.
    const channel = leftIn(recent) < BigInt(offer.amount) ? await afterTopUp(purse, file.channelId) : recent
    return { channel, index: turnsIn(last), left: leftIn(channel) }
  }
  return undefined
}

/** `channel` is as `currentChannel` gave it. */
export async function topUpFor(
  purse: Purse,
  channel: Channel,
  terms: { amount: bigint; maxLock: number },
): Promise<Hex> {
  const { channelId } = channel
  const path = topUpPath(purse, channel)
  await noting(path, { version: 1 }, (onTransaction) =>
    topUpChannel(purse.client, { ...terms, escrow: purse.escrow, channelId, onTransaction }),
  )
  await removeFile(path)
  return channelId
}

export async function openFor(
  { client, escrow, folder }: Purse,
  offer: Offer,
  terms: { amount: bigint; expiresIn: number; margin: number },
): Promise<Hex> {
  const sigil = randomHex(6).slice(2)
  const path = joinPath(folder, 'channels', prefixOf(offer) + sigil)
  const file = {
    version: 1,
    block: Math.max(0, Number(await headNumber(client)) - 64),
    expiresAt: (await expiryClock(client)) + terms.expiresIn,
  }
  const { channelId, expiresAt } = await noting(path, file, (onTransaction) =>
    openChannel(client, {
      ...terms,
      margin: terms.margin + SLACK,
      escrow,
      sigil,
      to: offer.payTo,
      token: offer.asset,
      onTransaction,
    }),
  )
  await writeFileAtomic(path, JSON.stringify({ ...file, channelId, expiresAt }))
  return channelId as Hex
}

/** Takes back what is left in each channel that has expired, and gives their ids. One that fails holds up no other. */
export async function refundExpired(purse: Purse, onError: (error: unknown) => void): Promise<Hex[]> {
  const { client, escrow, folder } = purse
  const refunded: Hex[] = []
  async function refund(name: string): Promise<void> {
    const file = await load(purse, name)
    if (!file || file.expiresAt > (await expiryClock(client))) return
    const code = await refundChannel(client, { escrow, channelId: file.channelId }).then(
      () => void refunded.push(file.channelId),
      (error) =>
        ['NOTHING_TO_REFUND', 'CHANNEL_STILL_OPEN'].includes(error.code) ? error.code : Promise.reject(error),
    )
    if (code !== 'CHANNEL_STILL_OPEN') await removeFile(joinPath(folder, 'channels', name))
  }
  for (const name of await listFolder(joinPath(folder, 'channels')))
    await inTurn(joinPath(folder, 'turns', name.slice(0, -12)), () => refund(name)).catch(onError)
  return refunded
}

/** Runs `work` while nothing else pays this payee in this token from here. */
export const whilePaying = <T>({ folder }: Purse, offer: Offer, work: () => Promise<T>): Promise<T> =>
  inTurn(joinPath(folder, 'turns', prefixOf(offer)), work)
