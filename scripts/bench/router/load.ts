import { randomUUID } from 'node:crypto'
import { Pool } from 'undici'
import { signEnvelope } from '../../../ts/domains/messaging/envelope.js'
import { keySigner } from '../../../ts/domains/messaging/signer.js'
import type { Did } from '../../../ts/foundation/identity/ids.js'
import type { HumdKey } from '../../../ts/foundation/identity/key.js'
import { timed } from '../report.js'

export type Run = { perSecond: number; latencies: number[] }

const CONNECTIONS = 64

export async function envelopeOf(key: HumdKey, to: Did, more: { entity_proof?: string } = {}): Promise<string> {
  const fields = {
    recipient_did: to,
    intent: 'INFORM',
    ttl: 3600,
    id: randomUUID(),
    payload: { body: 'x'.repeat(200) },
  } as const
  return JSON.stringify((await signEnvelope(keySigner(key), { ...fields, ...more })).envelope)
}

/** Posts what was signed beforehand. Each lane is a connection, and posts one at a time. Every one must be taken. */
export async function loadLanes(url: string, path: string, lanes: readonly Iterable<string>[]): Promise<Run> {
  const pool = new Pool(url, { connections: lanes.length })
  const latencies: number[] = []
  async function send(body: string): Promise<void> {
    const response = await pool.request({ method: 'POST', path, body })
    const text = await response.body.text()
    if (response.statusCode !== 200) throw new Error(`${path} got HTTP ${response.statusCode}: ${text}`)
  }
  async function connection(lane: Iterable<string>): Promise<void> {
    for (const body of lane) latencies.push(await timed(() => send(body)))
  }
  const ms = await timed(() => Promise.all(lanes.map(connection)))
  await pool.close()
  return { perSecond: (latencies.length / ms) * 1000, latencies }
}

export const load = (url: string, envelopes: readonly string[], connections = CONNECTIONS): Promise<Run> =>
  loadLanes(url, '/v1/send', Array(connections).fill(envelopes.values()))
