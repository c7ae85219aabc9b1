import { randomUUID } from 'node:crypto'
import { Pool } from 'undici'
import { signEnvelope } from '../../../ts/domains/messaging/envelope.js'
import { keySigner } from '../../../ts/domains/messaging/signer.js'
import type { Did } from '../../../ts/foundation/identity/ids.js'
import type { HumdKey } from '../../../ts/foundation/identity/key.js'
import { timed } from '../report.js'

export type Run = { perSecond: number; latencies: number[] }

const CONNECTIONS = 64

export async function envelopeOf(key: HumdKey, to: Did): Promise<string> {
  const fields = {
    recipient_did: to,
    intent: 'INFORM',
    ttl: 3600,
    id: randomUUID(),
    payload: { body: 'x'.repeat(200) },
  } as const
  return JSON.stringify((await signEnvelope(keySigner(key), fields)).envelope)
}

/** Sends envelopes that were signed beforehand, each connection one at a time. Every one must be delivered. */
export async function load(url: string, envelopes: readonly string[]): Promise<Run> {
  const pool = new Pool(url, { connections: CONNECTIONS })
  const [waiting, latencies] = [envelopes.values(), [] as number[]]
  async function send(body: string): Promise<void> {
    const response = await pool.request({ method: 'POST', path: '/v1/send', body })
    const text = await response.body.text()
    if (response.statusCode !== 200) throw new Error(`A send got HTTP ${response.statusCode}: ${text}`)
  }
  async function connection(): Promise<void> {
    for (const body of waiting) latencies.push(await timed(() => send(body)))
  }
  const ms = await timed(() => Promise.all(Array.from({ length: CONNECTIONS }, connection)))
  await pool.close()
  return { perSecond: (envelopes.length / ms) * 1000, latencies }
}
