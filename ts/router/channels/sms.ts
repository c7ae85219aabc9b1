import { randomInt } from 'node:crypto'
import { InputError, RefusedError, UnavailableError } from '../../errors.js'
import { parseDid } from '../../identity/ids.js'
import { optionLines } from '../../messaging/answers.js'
import { isQuestion, type Letter } from '../../messaging/envelope.js'
import { printable } from '../../text/printable.js'
import type { Database } from '../storage/database.js'
import { DAY_MS } from '../storage/messages.js'
import { takeOne } from '../storage/rates.js'
import { cutTo, MAX_TEXT, parsePhone, postText, type TwilioOptions } from '../texts/twilio.js'
import { CODES_PER_PERSON, codeText, plainText, type Sender } from './sender.js'

export type SmsOptions = TwilioOptions & {
  /** The most texts in a day, to all numbers together, since each costs the operator. The default is 500. */
  dailyLimit?: number
}

export type SmsSender = Sender & { sendText(phone: string, text: string): Promise<void> }

const TEXTS_PER_PHONE = 50
const CODE_LETTERS = 'BCDFGHJKLMNPQRSTVWXZ'
const OPTED_OUT = 'That number has texted STOP. It has to text START first.'

/** A letter and three digits, which is no word, keyword or option number. */
const newCode = (): string => `${CODE_LETTERS[randomInt(CODE_LETTERS.length)]}${randomInt(100, 1000)}`

function textOf({ from, envelope }: Letter, code: string | undefined): string {
  const options = optionLines(envelope.question).map(printable)
  const how = options.length
    ? `${envelope.question?.multi ? 'one or more numbers' : 'a number'}, as in: ${code} 1`
    : 'your answer'
  const head = `From ${from}:`
  const tail = [...options, ...(code ? [`Reply with ${code} and ${how}`] : [])]
  const said = plainText([envelope.payload.subject, envelope.payload.body].filter(Boolean).join('\n'))
  return [head, cutTo(said, MAX_TEXT - [head, '', ...tail].join('\n').length, '... [cut short]'), ...tail].join('\n')
}

export function smsSender(database: Database, options: SmsOptions): SmsSender {
  const { dailyLimit = 500 } = options
  if (!/^AC[0-9a-zA-Z]+$/.test(options.accountSid) || !options.authToken) {
    throw new InputError('BAD_TWILIO', 'Twilio needs an account SID, which starts with AC, and its auth token.')
  }
  const twilio = { ...options, from: parsePhone(options.from, "The router's Twilio number") }
  const { sql } = database

  async function sendText(phone: string, text: string): Promise<void> {
    if ((await sql('select from stopped where phone = $1', [phone])).length)
      throw new RefusedError('OPTED_OUT', OPTED_OUT)
    const limits = [
      { count: dailyLimit, period: 86_400, bucket: 'texts' },
      { count: TEXTS_PER_PHONE, period: 86_400, bucket: `texts ${phone}` },
    ]
    if ((await takeOne(database, limits)) !== undefined)
      throw new UnavailableError('TOO_MANY_TEXTS', "The day's texts are used up, for this number or for the router.")
    if ((await postText(twilio, phone, text)) === 'sent') return
    await sql('insert into stopped values ($1) on conflict do nothing', [phone])
    throw new RefusedError('OPTED_OUT', OPTED_OUT)
  }

  /** Stored before the text goes, as Twilio's answer may be lost. A retry keeps its code. */
  async function codeFor(phone: string, { id, expiresAt }: Letter): Promise<string | undefined> {
    const taken = await sql<{ code: string }>('select code from texted where phone = $1', [phone])
    let code = newCode()
    while (taken.some((row) => row.code === code)) code = newCode()
    const [row] = await sql<{ code: string }>(
      'insert into texted values ($1, $2, $3, $4, $5) on conflict (phone, question_id) do update set texted_at = $4 returning code',
      [phone, id, code, Date.now(), expiresAt * 1000 + DAY_MS],
    )
    await sql('update questions set owed = true where id = $1', [id])
    return row?.code
  }

  return {
    sendText,
    parseTarget: (text) => parsePhone(text, 'That'),
    codeLimits: (target) => [
      { ...CODES_PER_PERSON, bucket: `codes ${target}` },
      // So that codes alone can't use up the day's texts.
      { count: Math.ceil(dailyLimit / 5), period: 86_400, bucket: 'codes by sms' },
    ],
    sendCode: (endpoint, code) => sendText(endpoint.target, `${codeText(endpoint, code)} Reply STOP to opt out.`),
    async sendMessage({ target }, _, letter) {
      const takesReply = isQuestion(letter.envelope.intent) && parseDid(letter.to).kind === 'human'
      const code = takesReply ? await codeFor(target, letter) : undefined
      await sendText(target, textOf(letter, code))
      if (code) await sql('update texted set sent = true where phone = $1 and question_id = $2', [target, letter.id])
    },
  }
}
