import { type Channel, getChannel, parseChannelId } from '../../../../domains/escrow/channel.js'
import type { Unit } from '../../../../foundation/chain/amount.js'
import { getUnit } from '../../../../foundation/chain/token.js'
import type { Connection } from '../../connect.js'
import { readInput } from '../../stdin.js'

export const readTurn = (path: string): Promise<Uint8Array> => readInput(path, 64 * 1024 * 1024)

export async function readDocument<T>(path: string, parse: (input: unknown, what: string) => T): Promise<T> {
  return parse(await readInput(path, 128 * 1024), path)
}

export async function loadChannel(connection: Connection, id: string): Promise<Channel & { unit: Unit }> {
  const channel = await getChannel(connection.client, { ...connection, channelId: parseChannelId(id) })
  return { ...channel, unit: await getUnit(connection.client, channel) }
}
