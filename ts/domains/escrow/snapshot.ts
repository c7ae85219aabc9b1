import type { Client } from 'viem'
import { expiryClock } from '../../foundation/chain/read.js'
import { type Channel, type ChannelOptions, getChannel } from './channel.js'

export type Snapshot = { channel: Channel; secondsLeft: number }

const FRESH_MS = 1000
const MAX_REMEMBERED = 1000
const snapshots = new WeakMap<Client, Map<string, { at: number; snapshot: Snapshot }>>()

/**
 * Runs `check` on the channel as read within the last second, so that a turn seldom needs the RPC. If that fails it
 * is run on a new reading, since the other side may just have topped up or extended.
 */
export async function checkChannel<T>(
  client: Client,
  options: ChannelOptions,
  check: (snapshot: Snapshot) => T | Promise<T>,
): Promise<T> {
  const known = snapshots.get(client) ?? new Map<string, { at: number; snapshot: Snapshot }>()
  snapshots.set(client, known)
  const key = `${options.escrow}${options.channelId}`
  const recent = known.get(key)
  if (recent && Date.now() - recent.at < FRESH_MS) {
    try {
      return await check(recent.snapshot)
    } catch {
      known.delete(key)
    }
  }
  const at = Date.now()
  const [channel, now] = await Promise.all([getChannel(client, options), expiryClock(client)])
  const snapshot = { channel, secondsLeft: channel.closed ? 0 : channel.expiresAt - now }
  if (known.size >= MAX_REMEMBERED) known.clear()
  known.set(key, { at, snapshot })
  return check(snapshot)
}
