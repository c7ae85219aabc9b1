import { base64Of, equalBytes, fromText, textOf } from '#platform/bytes'
import { exchange } from '#platform/exchange'
import { UnavailableError } from '../../foundation/errors.js'
import { checkUrl } from '../../foundation/platform/address-rules.js'
import type { PayingFetchOptions } from './fetch.js'
import { headersOf } from './middleware.js'
import { NO_BODY } from './streams.js'

/** An answer's bytes as JSON can hold them. */
export function bodyFields(bytes: Uint8Array): { body: string; encoding: 'utf8' | 'base64' } {
  const text = textOf(bytes)
  return equalBytes(fromText(text), bytes)
    ? { body: text, encoding: 'utf8' }
    : { body: base64Of(bytes), encoding: 'base64' }
}

/** A `fetch` on our own HTTP client, which follows the proxy settings and, unless `isOpen`, the address rules. It does not stream. */
export function ruledFetch(isOpen: boolean, maxBytes: number): NonNullable<PayingFetchOptions['fetch']> {
  return async (url, { method, headers, body, signal }) => {
    checkUrl(url, isOpen)
    const sent = {
      method,
      headers: Object.fromEntries(new Headers(headers)),
      body: body as Uint8Array | undefined,
      signal: signal ?? undefined,
    }
    const answer = await exchange(url, { ...sent, maxBytes, deadline: Date.now() + 300_000 }, !isOpen)
    if (answer.status < 200 || answer.status > 599)
      throw new UnavailableError('BAD_RESPONSE', `${url.host} answered with no valid status.`)
    return new Response(NO_BODY.has(answer.status) ? null : answer.body, {
      status: answer.status,
      headers: headersOf(answer.headers),
    })
  }
}
