// Twilio's webhook: a keyword, the answer to a question, or else a prompt for the humd.

import { randomUUID } from 'node:crypto'
import { UnavailableError } from '../../errors.js'
import { pause } from '../../net/pause.js'
import { within } from '../../net/within.js'
import type { SmsSender } from '../channels/sms.js'
import type { Context } from '../context.js'
import { HttpRefusal } from '../refusal.js'
import { lockNames, type Sql } from '../storage/database.js'
import { isFirstTime } from '../storage/seen.js'
import { clearStopped, isStopped, markStopped } from '../storage/stopped.js'
import { readAsAnswer } from './answer.js'
import { type HumOptions, promptHumd } from './hum.js'
import { isFromTwilio, parsePhone, twiml } from './twilio.js'

export type IncomingTexts = {
  /** Gives TwiML. `path` has the query. */
  handle(path: string, body: string, signature: string): Promise<string>
  /** Resolves once no late reply is under way. */
  settled(): Promise<unknown>
}

/** Twilio's own keywords. It answers them itself. */
const STOP = /^(stop|stopall|unsubscribe|cancel|end|quit|revoke|optout)[.!]?$/i
const START = /^(start|unstop|yes)[.!]?$/i
const HELP = /^(help|info)$/i
const LATE_TRIES = 4

/** Applies STOP and START, and tells whether the text goes any further. */
async function passesKeywords(sql: Sql, phone: string, text: string, optOutType: string | null): Promise<boolean> {
  if (optOutType === 'STOP' || STOP.test(text)) await markStopped(sql, phone)
  if (optOutType === 'START' || START.test(text)) {
    const wasStopped = await clearStopped(sql, phone)
    // From a number that has not opted out, "yes" is an ordinary reply.
    return !wasStopped && /^yes/i.test(text)
  }
  return text !== '' && !HELP.test(text) && !(await isStopped(sql, phone))
}

export function incomingTexts(context: Context, sms: SmsSender, authToken: string, hum?: HumOptions): IncomingTexts {
  const { database, report, stopping } = context
  const numbers = new Set(hum?.numbers.map((number) => parsePhone(number, 'A number that may text the humd')))
  /** A number is one conversation of the humd's, so its prompts take turns. */
  const turns = new Map<string, Promise<string>>()
  const late = new Set<Promise<unknown>>()

  async function sendLate(phone: string, reply: string, id = randomUUID(), failures = 0): Promise<void> {
    if (!reply) return
    await sms.sendText(phone, reply, id).catch(async (error) => {
      report(error)
      if (!(error instanceof UnavailableError) || failures + 1 >= LATE_TRIES || stopping.aborted) return
      await pause(context.backOff(failures + 1), stopping)
      await sendLate(phone, reply, id, failures + 1)
    })
  }

  function converse(options: HumOptions, phone: string, text: string): Promise<string | undefined> {
    const reply = Promise.resolve(turns.get(phone))
      .then(() => promptHumd(options, phone, text, stopping))
      .catch((error) => {
        report(error)
        return 'The humd could not answer. Try again later.'
      })
    turns.set(phone, reply)
    return within(options.inlineMs ?? 10_000, 'The humd', reply).catch(() => {
      const sending = reply.then((finished) => sendLate(phone, finished)).finally(() => late.delete(sending))
      late.add(sending)
      return undefined
    })
  }

  async function handle(path: string, body: string, signature: string): Promise<string> {
    const fields = new URLSearchParams(body)
    if (![...context.names].some((name) => isFromTwilio(authToken, name + path, fields, signature))) {
      throw new HttpRefusal(
        403,
        'BAD_SIGNATURE',
        `X-Twilio-Signature is not Twilio's for ${context.url}. Check the URL and the auth token.`,
      )
    }
    const [phone, sid, text] = [fields.get('From') ?? '', fields.get('MessageSid'), fields.get('Body')?.trim() ?? '']
    if (!phone || !sid) throw new HttpRefusal(400, 'BAD_TEXT', 'The text lacks From or MessageSid.')

    const reading = await database.transaction(async (sql) => {
      await lockNames(sql, [`texts from ${phone}`])
      // For good, as Twilio's signature has no time in it. It has no separators either, so it also fits other ids.
      for (const key of [sid, signature]) if (!(await isFirstTime(sql, `text ${key}`, null))) return undefined
      if (!(await passesKeywords(sql, phone, text, fields.get('OptOutType')))) return undefined
      return readAsAnswer(context, sql, phone, text)
    })
    if (reading?.isAnswer) context.wake()
    if (hum && reading?.isAnswer === false && numbers.has(phone)) {
      await sms.noteOtherText(phone)
      return twiml(await converse(hum, phone, text))
    }
    return twiml(reading?.reply && (await sms.mayText(phone)) ? reading.reply : undefined)
  }

  return { handle, settled: () => Promise.all(late) }
}
