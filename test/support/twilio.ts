import { randomBytes } from 'node:crypto'
import twilio from 'twilio'
import { startServer } from './http.js'

const newSid = () => `SM${randomBytes(16).toString('hex')}`

/** The two readings of Twilio's limit: septets or UCS-2 units, and bytes. */
export const LENGTHS = {
  units: (text) => text.length + (/^[\n -~€]*$/.test(text) ? text.replace(/[^[-^{-~€]/g, '').length : 0),
  bytes: (text) => Math.max(Buffer.byteLength(text), LENGTHS.units(text)),
}

/** Twilio's Messages API, as its documentation describes it, and the webhooks that it sends. */
export async function startTwilio() {
  const [accountSid, authToken, from] = [`AC${'0'.repeat(32)}`, 'token-that-must-not-leak', '+15555550100']
  const sent = []
  /** An error to give for a number, as `[status, code]`. */
  const refusals = new Map()
  /** For a number: `lengthOf` its texts, and `meanwhile`, which runs before the answer and may give another HTTP status. */
  const quirks = new Map()
  const server = await startServer(async (request, response) => {
    const form = Object.fromEntries(new URLSearchParams(Buffer.concat(await request.toArray()).toString()))
    const refuse = (status, code) =>
      response.writeHead(status).end(JSON.stringify({ code, message: `Refused ${form.To}`, status }))
    if (request.headers.authorization !== `Basic ${btoa(`${accountSid}:${authToken}`)}`) return refuse(401, 20003)
    const messages = `/2010-04-01/Accounts/${accountSid}/Messages`
    const asked = request.method === 'GET' && sent.find(({ sid }) => request.url === `${messages}/${sid}.json`)
    if (asked) return response.end(JSON.stringify({ sid: asked.sid, status: asked.status, error_code: asked.error }))
    if (request.method !== 'POST' || request.url !== `${messages}.json`) return refuse(404, 20404)

    const { lengthOf = LENGTHS.units, meanwhile } = quirks.get(form.To) ?? {}
    if (form.From !== from) return refuse(400, 21606)
    if (lengthOf(form.Body) > 1600) return refuse(400, 21617)
    if (form.StatusCallback && new URL(form.StatusCallback).hostname.includes('_')) return refuse(400, 21609)
    if (refusals.has(form.To)) return refuse(...refusals.get(form.To))
    const text = { ...form, sid: newSid(), status: 'sent', error: null }
    sent.push(text)
    const status = await meanwhile?.(text)
    if (status) return refuse(status, 20500)
    response.writeHead(201).end(JSON.stringify({ sid: text.sid, status: 'queued', error_code: null }))
  })
  let last = 100
  const textsTo = (phone) => sent.filter(({ To }) => To === phone).map(({ Body }) => Body)
  const newPhone = () => `+15555550${++last}`
  return {
    stop: server.stop,
    options: { accountSid, authToken, from, apiUrl: server.url },
    refusals,
    quirks,
    lastTo: (phone) => sent.findLast(({ To }) => To === phone),
    textsTo,
    newPhone,

    /** Gives a party a confirmed number. */
    async enrol({ chi }, phone = newPhone()) {
      await chi.addChannel({ channel: 'sms', target: phone })
      await chi.confirmChannel({ channel: 'sms', code: textsTo(phone).at(-1).slice(0, 8) })
      return phone
    },

    /** Makes a text's status callback, which a proxy hands to `router`. It gives the HTTP status. */
    async report(router, { StatusCallback, sid, To }, MessageStatus, token = authToken) {
      const error = MessageStatus === 'undelivered' && { ErrorCode: '30003' }
      const form = { From: from, To, MessageSid: sid, MessageStatus, SmsStatus: MessageStatus, ...error }
      const { status } = await fetch(router.url + StatusCallback.slice(StatusCallback.indexOf('/v1/')), {
        method: 'POST',
        headers: { 'x-twilio-signature': twilio.getExpectedTwilioSignature(token, StatusCallback, form) },
        body: new URLSearchParams(form),
      })
      return status
    },

    /** Texts a router. `reply` is the TwiML's message, still escaped. */
    async text(
      router,
      From,
      Body,
      { token = authToken, signedFor = router.url, alter = (form) => form, ...more } = {},
    ) {
      const form = { From, To: from, Body, MessageSid: newSid(), NumMedia: '0', ...more }
      const response = await fetch(`${router.url}/v1/twilio/sms`, {
        method: 'POST',
        headers: { 'x-twilio-signature': twilio.getExpectedTwilioSignature(token, `${signedFor}/v1/twilio/sms`, form) },
        body: new URLSearchParams(alter(form)),
      })
      const xml = await response.text()
      return { http: response.status, xml, reply: /<Message>(.*)<\/Message>/s.exec(xml)?.[1] }
    },
  }
}

export type Twilio = Awaited<ReturnType<typeof startTwilio>>
