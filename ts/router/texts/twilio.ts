// Twilio's formats: its REST API, its webhook signature and TwiML.

import { createHmac, timingSafeEqual } from 'node:crypto'
import { InputError, RefusedError, UnavailableError } from '../../errors.js'
import { parseServiceUrl, request, under } from '../../net/request.js'
import { cutTo } from '../../text/printable.js'
import { isPassing, SEND_TIMEOUT_MS } from '../channels/sender.js'

export type TwilioOptions = {
  accountSid: string
  authToken: string
  /** The Twilio number. */
  from: string
  /** The default is `https://api.twilio.com`. */
  apiUrl?: string
}

export const MAX_TEXT = 1600
const UNSUBSCRIBED = 21_610

/** A number in E.164, from the ways that people write one. The text is not quoted back, as it is personal. */
export function parsePhone(text: string, what: string): string {
  const phone = text
    .normalize('NFKC')
    .replace('(0)', '')
    .replace(/[\s().\p{Pd}\p{Cf}]/gu, '')
  if (/^\+[1-9]\d{6,14}$/.test(phone)) return phone
  throw new InputError(
    'BAD_PHONE',
    `${what} is not a phone number. Write it with + and its country code, such as +15555550100.`,
  )
}

export async function postText(twilio: TwilioOptions, to: string, text: string): Promise<'sent' | 'stopped'> {
  const { accountSid, authToken, from, apiUrl = 'https://api.twilio.com' } = twilio
  const url = under(parseServiceUrl(apiUrl, "Twilio's API"), `/2010-04-01/Accounts/${accountSid}/Messages.json`)
  const { status, body } = await request(url, {
    method: 'POST',
    headers: {
      authorization: `Basic ${Buffer.from(`${accountSid}:${authToken}`).toString('base64')}`,
      'content-type': 'application/x-www-form-urlencoded',
    },
    body: String(new URLSearchParams({ To: to, From: from, Body: cutTo(text, MAX_TEXT, '...') })),
    deadline: Date.now() + SEND_TIMEOUT_MS,
    maxBytes: 65_536,
    chosen: true,
  })
  if (status < 300) return 'sent'
  const code = Number(/"code"\s*:\s*(\d{1,9})/.exec(body.toString())?.[1])
  if (code === UNSUBSCRIBED) return 'stopped'
  const Kind = isPassing(status) ? UnavailableError : RefusedError
  throw new Kind('SMS_FAILED', `Twilio did not take the text (HTTP ${status}${code ? `, error ${code}` : ''}).`)
}

function twilioSignature(authToken: string, url: string, fields: URLSearchParams): string {
  const signed = [...new Set(fields.keys())]
    .sort()
    .flatMap((name) => [...new Set(fields.getAll(name))].sort().map((value) => name + value))
  return createHmac('sha1', authToken)
    .update(url + signed.join(''))
    .digest('base64')
}

/** Twilio signs the URL with its port in some cases, and without it in others. */
export function isFromTwilio(authToken: string, href: string, fields: URLSearchParams, signature: string): boolean {
  const { protocol, hostname, port, pathname, search } = new URL(href)
  const given = Buffer.from(signature)
  return [`:${port || (protocol === 'https:' ? 443 : 80)}`, ''].some((suffix) => {
    const expected = Buffer.from(
      twilioSignature(authToken, `${protocol}//${hostname}${suffix}${pathname}${search}`, fields),
    )
    return expected.length === given.length && timingSafeEqual(expected, given)
  })
}

export function twiml(text: string | undefined): string {
  const escaped = text
    ?.replace(/(?![\n\t])[\p{Cc}\p{Surrogate}\uFFFE\uFFFF]/gu, '')
    .replace(/[&<>"']/g, (mark) => ({ '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' })[mark] ?? '&apos;')
  return `<?xml version="1.0" encoding="UTF-8"?><Response>${escaped ? `<Message>${escaped}</Message>` : ''}</Response>`
}
