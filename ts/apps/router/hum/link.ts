// Prompts to a humd. They share one connection, as a humd closes a bee's older connection when it makes another.

import { sha256Hex } from '#platform/crypto'
import type { HumdKey } from '../../../foundation/identity/key.js'
import { excerpt } from '../../../foundation/text/printable.js'
import { cutText } from '../texts/length.js'
import { type Connection, humdFailure, type Listener, openConnection } from './connection.js'
import type { HumPlaces } from './files.js'
import { endOf, type Frame, replyTextOf } from './wire.js'

export type HumOptions = HumPlaces & {
  /** The numbers that may talk to it. */
  numbers: readonly string[]
  /** The default is `claude-haiku-4-5`, unless the humd lists its models and that is not one. */
  modelId?: string
  systemPrompt?: string
  /** How long a reply may take and still go back as TwiML. The default is 10,000, as Twilio waits about 15 s. */
  inlineMs?: number
}

/** Gives a reply that is not empty, or throws why there is none. One number's prompts must take turns. */
export type PromptHumd = (phone: string, text: string) => Promise<string>

const MAX_REPLY = 1500
const TIMEOUT_MS = 300_000
const SYSTEM_PROMPT = `You are answering a text message. Reply in plain text of at most ${MAX_REPLY} characters.`

function replyTo(connection: Connection, prompt: Frame): Promise<string> {
  const { sid } = prompt
  return new Promise((resolve, reject) => {
    if (connection.closed) return reject(humdFailure('closed the connection before it was asked'))
    let reply = ''
    let wasDenied = false
    const rid = connection.send(prompt)
    const timer = setTimeout(() => {
      connection.send({ chi: 'cancel', sid })
      fail('did not finish in time')
    }, TIMEOUT_MS)
    const release = (): void => {
      clearTimeout(timer)
      connection.listeners.delete(listener)
    }
    const fail = (why: string): void => listener.fail(humdFailure(why))

    const listener: Listener = {
      fail(error) {
        release()
        reject(error)
      },
      hear(frame) {
        if (frame.chi === 'echo' && frame.ok === false && frame.rid === rid)
          return fail(`refused the prompt: ${excerpt(String(frame.error ?? 'no reason'), 200)}`)
        if (frame.chi === 'error' && (frame.sid ?? sid) === sid) {
          const said = excerpt(String(frame.message), 200)
          return fail(
            `failed: ${said}${/model|nurse/i.test(said) ? '. Name a model that it has with --hum-model' : ''}`,
          )
        }
        if (frame.chi === 'permission-ask' && (frame.sid ?? sid) === sid) {
          // The turn hangs until this is answered. A text's sender can be forged, so the answer is never yes.
          wasDenied = true
          connection.send({ chi: 'release-permit', sid, callId: frame.callId, ok: false })
        }
        if (frame.sid !== sid) return
        reply = (reply + replyTextOf(frame)).trimStart().slice(0, 2 * MAX_REPLY)
        const end = endOf(frame)
        if (!end) return
        const mend = wasDenied ? 'It had asked for a permission, which the router never gives' : 'See its own log'
        if (end.failed) return fail(`broke off its reply (${excerpt(end.reason)}). ${mend}`)
        if (!/[^\s\p{C}]/u.test(reply)) return fail(`finished with no text (${excerpt(end.reason)}). ${mend}`)
        release()
        resolve(cutText(reply.trimEnd(), { limit: MAX_REPLY }))
      },
    }
    connection.listeners.add(listener)
  })
}

export function linkHumd(options: HumOptions, ownKey: HumdKey, stopping: AbortSignal): PromptHumd {
  const { modelId, systemPrompt = SYSTEM_PROMPT } = options
  let current: Connection | undefined
  let opening: Promise<Connection> | undefined

  return async (phone, text) => {
    if (!current || current.closed) {
      opening ??= openConnection(options, ownKey, stopping).finally(() => {
        opening = undefined
      })
      current = await opening
    }
    const sid = sha256Hex(`twilio-sms:${phone}`).slice(0, 16)
    return replyTo(current, { chi: 'prompt', sid, text, modelId: modelId ?? current.model, systemPrompt })
  }
}
