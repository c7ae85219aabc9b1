// One prompt to a humd, over its socket of newline-delimited JSON.

import { randomUUID } from 'node:crypto'
import { connect } from 'node:net'
import manifest from '../../../package.json' with { type: 'json' }
import { systemCodeOf, UnavailableError } from '../../errors.js'
import { isObject, tryJson } from '../../json/parse.js'
import { onAbort } from '../../net/abort.js'
import { sha256Hex } from '../../text/hex.js'
import { cutTo, excerpt } from '../../text/printable.js'

export type HumOptions = {
  /** The path of the humd's socket. */
  socket: string
  /** The numbers that may talk to it. */
  numbers: readonly string[]
  modelId?: string
  systemPrompt?: string
  /** How long a reply may take and still go back as TwiML. The default is 10,000, as Twilio waits about 15 s. */
  inlineMs?: number
}

const BEE = 'humreg-router'
const MAX_REPLY = 1500
const MAX_FRAME = 4 * 1024 * 1024
const TIMEOUT_MS = 300_000
const SYSTEM_PROMPT = `You are answering a text message. Reply in plain text of at most ${MAX_REPLY} characters.`

export function promptHumd(options: HumOptions, phone: string, text: string, signal: AbortSignal): Promise<string> {
  const { modelId, systemPrompt = SYSTEM_PROMPT } = options
  const sid = sha256Hex(`twilio-sms:${phone}`).slice(0, 16)
  const chis = ['hello', 'prompt', 'chunk', 'finish', 'error']
  const frames = [
    { chi: 'hello', from: BEE, bee: BEE, version: manifest.version, protoVersion: '0.7.0', chis },
    { chi: 'prompt', sid, text, modelId, systemPrompt },
  ]

  return new Promise((resolve, reject) => {
    const socket = connect(options.socket).setEncoding('utf8')
    let [rest, reply] = ['', '']
    const close = (): void => {
      clearTimeout(timer)
      unlisten()
      socket.destroy()
    }
    const fail = (why: string): void => {
      close()
      reject(new UnavailableError('HUMD_FAILED', `The humd ${why}.`))
    }
    const timer = setTimeout(fail, TIMEOUT_MS, 'did not finish in time')
    const unlisten = onAbort(signal, () => fail('was cut off, as the router is stopping'))
    if (signal.aborted) fail('was not asked, as the router is stopping')

    socket.on('error', (error) => fail(`could not be reached (${systemCodeOf(error)}). Check its socket`))
    socket.on('close', () => fail('closed the connection before it had finished'))
    socket.on('data', (data: string) => {
      const lines = (rest + data).split('\n')
      rest = lines.pop() ?? ''
      // The humd drops a line that is no JSON, and so do we.
      for (const { chi, sid: of, part, message } of lines.map(tryJson).filter(isObject)) {
        if (chi === 'error' && (of ?? sid) === sid) return fail(`failed: ${excerpt(String(message), 200)}`)
        if (of !== sid) continue
        if (chi === 'chunk' && isObject(part) && part.type === 'text' && typeof part.text === 'string')
          reply = (reply + part.text).trimStart().slice(0, 2 * MAX_REPLY)
        if (chi === 'finish') {
          close()
          return resolve(cutTo(reply.trimEnd(), MAX_REPLY, '...'))
        }
      }
      if (rest.length > MAX_FRAME) fail(`sent a frame of over ${MAX_FRAME} characters`)
    })
    socket.write(frames.map((frame) => `${JSON.stringify({ ...frame, rid: randomUUID() })}\n`).join(''))
  })
}
