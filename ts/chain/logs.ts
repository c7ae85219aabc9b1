import { type Address, type Client, formatLog, type Hex, type Log, numberToHex } from 'viem'
import { rpc } from './failure.js'
import { createStride, type Stride, sweep } from './sweep.js'

export type LogScan = {
  address: Address
  topics: (Hex | Hex[] | null)[]
  from: number
  to: number
  signal?: AbortSignal
}
export type MinedLog = Log<bigint, number, false>

/** What a client's endpoint allows is learned once. */
const strides = new WeakMap<Client, Stride>()

/** Every log of a range of blocks, in order, in pieces as large as the endpoint will answer. */
export function scanLogs(
  client: Client,
  { address, topics, ...range }: LogScan,
): AsyncGenerator<{ value: MinedLog[]; upTo: number }> {
  const stride = strides.get(client) ?? createStride(100_000, 10_000_000)
  strides.set(client, stride)
  async function fetch(from: number, to: number): Promise<MinedLog[]> {
    const params = { address, topics, fromBlock: numberToHex(from), toBlock: numberToHex(to) }
    const logs = await rpc(client.request({ method: 'eth_getLogs', params: [params] }))
    return (logs.map((log) => formatLog(log)) as MinedLog[]).sort(
      (a, b) => Number(a.blockNumber - b.blockNumber) || a.logIndex - b.logIndex,
    )
  }
  return sweep({ ...range, stride, fetch })
}
