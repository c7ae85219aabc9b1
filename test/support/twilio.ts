import { randomBytes } from 'node:crypto'
import twilio from 'twilio'
import { startServer } from './http.js'

/** Twilio's Messages API, as its documentation describes it, and the webhooks that it sends. */
export async function startTwilio() {
  const [accountSid, authToken, from] = [`AC${'0'.repeat(32)}`, 'token-that-must-not-leak', '+15555550100']
  const sent = []
  /** An error to give for a number, as `[status, code]`. */
  const refusals = new Map()
  const server = await startServer(async (request, response) => {
    const form = Object.fromEntries(new URLSearchParams(Buffer.concat(await request.toArray()).toString()))
    const refuse = (status, code) =>
      response.writeHead(status).end(JSON.stringify({ code, message: `Refused ${form.To}`, status }))
    if (request.method !== 'POST' || request.url !== `/2010-04-01/Accounts/${accountSid}/Messages.json`)
      return refuse(404, 20404)
    if (request.headers.authorization !== `Basic ${btoa(`${accountSid}:${authToken}`)}`) return refuse(401, 20003)
    if (form.From !== from) return refuse(400, 21606)
    if (form.Body.length > 1600) return refuse(400, 21617)
    if (refusals.has(form.To)) return refuse(...refusals.get(form.To))
    sent.push(form)
    response.writeHead(201).end('{"status":"queued"}')
  })
  let last = 100
  const textsTo = (phone) => sent.filter(({ To }) => To === phone).map(({ Body }) => Body)
  const newPhone = () => `+15555550${++last}`
  return {
    stop: server.stop,
    options: { accountSid, authToken, from, apiUrl: server.url },
    refusals,
    textsTo,
    newPhone,

    /** Gives a party a confirmed number. */
    async enrol({ chi }, phone = newPhone()) {
      await chi.addChannel({ channel: 'sms', target: phone })
      await chi.confirmChannel({ channel: 'sms', code: textsTo(phone).at(-1).slice(0, 8) })
      return phone
    },

    /** Texts a router. `reply` is the TwiML's message, still escaped. */
    async text(
      router,
      From,
      Body,
      { token = authToken, signedFor = router.url, alter = (form) => form, ...more } = {},
    ) {
      const form = { From, To: from, Body, MessageSid: `SM${randomBytes(16).toString('hex')}`, NumMedia: '0', ...more }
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
