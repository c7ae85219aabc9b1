// Webhooks are signed as in the Standard Webhooks scheme `v1a`: ed25519 over `id.timestamp.body`.

import * as z from 'zod'
import { base64Of, concatBytes, fromBase64, fromText } from '#platform/bytes'
import { RefusedError } from '../../foundation/errors.js'
import { type HumdKey, verifyEd25519 } from '../../foundation/identity/key.js'
import { tryJson } from '../../foundation/json/parse.js'
import { unixNow } from '../../foundation/text/duration.js'
import { bytesToHex, hexToBytes } from '../../foundation/text/hex.js'
import { inboxEntry } from './api.js'
import type { RouterIdentity } from './call.js'
import { MAX_SKEW } from './envelope.js'
import { type Message, openEntry } from './message.js'
import type { Reader } from './sealing/seal.js'
import { prefixed } from './signer.js'

const webhookBody = z.discriminatedUnion('type', [
  z.object({
    type: z.literal('confirmation'),
    recipient_did: z.string(),
    code: z.string(),
    public_key: z.string().optional(),
  }),
  inboxEntry.extend({ type: z.literal('message'), recipient_did: z.string() }),
])
export type WebhookBody = z.infer<typeof webhookBody>

export type WebhookRequest = {
  headers: Headers | Record<string, string | string[] | undefined>
  /** As it came, unparsed. */
  body: string | Uint8Array
}

export type WebhookEvent = { type: 'confirmation'; code: string } | { type: 'message'; message: Message }

const MAX_SIGNATURES = 8

const signedBytes = (id: unknown, timestamp: unknown, body: string | Uint8Array): Uint8Array =>
  concatBytes([fromText(`${id}.${timestamp}.`), typeof body === 'string' ? fromText(body) : body])

/** The public key, as Standard Webhooks writes one. */
export const webhookKeyOf = ({ pubkey }: HumdKey): string => `whpk_${base64Of(hexToBytes(pubkey))}`

export function webhookHeaders(key: HumdKey, id: string, body: string): Record<string, string> {
  const timestamp = String(unixNow())
  return {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': `v1a,${base64Of(hexToBytes(key.sign(signedBytes(id, timestamp, body))))}`,
  }
}

export async function openWebhook(
  reader: Reader,
  home: RouterIdentity,
  request: WebhookRequest,
): Promise<WebhookEvent> {
  const { headers, body } = request
  const [id, timestamp, signature] = ['id', 'timestamp', 'signature'].map((name) =>
    String(headers instanceof Headers ? headers.get(`webhook-${name}`) : headers[`webhook-${name}`]),
  )
  const refuse = (why: string): RefusedError => new RefusedError('BAD_WEBHOOK', `The webhook ${why}.`)
  // The header is a list, and may hold signatures of other schemes and keys.
  const signatures = [...String(signature).matchAll(/(?:^| )(?:v1a,)?([\w+/-]{86})/g)].slice(0, MAX_SIGNATURES)
  const signed = signedBytes(id, timestamp, body)
  if (!signatures.some(([, one = '']) => verifyEd25519(prefixed(home.key), signed, bytesToHex(fromBase64(one)))))
    throw refuse('is not signed by your router. Pass its body as it came, unparsed')
  if (!(Math.abs(unixNow() - Number(timestamp)) <= MAX_SKEW)) throw refuse('is stale. Check your clock')
  const event = webhookBody.safeParse(tryJson(body)).data
  if (!event) throw refuse('is of a type that this humreg does not know. Upgrade it')
  if (event.recipient_did !== reader.signer.did) throw refuse('is for another recipient')
  if (event.type === 'confirmation') return { type: event.type, code: event.code }
  return { type: event.type, message: await openEntry(reader, event, async () => home) }
}
