// The operator's yes to one payment. Only an answer to the server's own question counts, and only once.
// The operator signs it or, where the question is not sealed, their router vouches for it.

import type { Hex } from 'viem'
import * as z from 'zod'
import { readInbox } from '../../domains/messaging/inbox.js'
import type { Message } from '../../domains/messaging/message.js'
import { isAccepted } from '../../domains/messaging/send.js'
import type { Session } from '../../domains/messaging/session.js'
import { operatorOf } from '../../domains/messaging/session.js'
import { ask } from '../../domains/messaging/threads.js'
import { RefusedError } from '../../foundation/errors.js'
import type { Did } from '../../foundation/identity/ids.js'
import { parseFormat } from '../../foundation/json/format.js'
import { textOf } from '../../foundation/platform/node/bytes.js'
import { createOnce, joinPath, readIfThere, removeFile, writeFileAtomic } from '../../foundation/platform/node/disk.js'
import { unixNow } from '../../foundation/text/duration.js'
import { inTurn } from '../../foundation/turns.js'

export type Approvals = {
  /** Returns once the operator has said yes to `subject`. Otherwise it asks, waits a little, and throws. */
  require(session: Session, subject: Hex, question: string, signal: AbortSignal): Promise<void>
  /** Keeps the answers among messages that are about to leave the inbox. */
  note(messages: readonly Message[]): Promise<void>
}

const OPTIONS = ['Yes', 'No']
const TTL = 3600
/** Clients give up on a silent call, often after a minute. */
const WAIT_MS = 20_000

const askedSchema = z.object({ version: z.literal(1), messageId: z.string(), operator: z.string(), expiresAt: z.int() })

export function openApprovals(stateDir: string, did: Did): Approvals {
  const folder = joinPath(stateDir, 'approvals', did.slice(-64))
  const answerPath = (messageId: string): string => joinPath(folder, 'answers', messageId)

  async function note(messages: readonly Message[]): Promise<void> {
    for (const { kind, from, question, choices } of messages) {
      if (kind === 'answer' && question?.options.join() === OPTIONS.join())
        await createOnce(answerPath(question.messageId), `${from} ${choices.join()}`)
    }
  }

  /** Reads the inbox without taking anything out of it. */
  async function answerTo(session: Session, messageId: string, signal: AbortSignal): Promise<string | undefined> {
    const deadline = Date.now() + WAIT_MS
    for (let cursor: string | undefined; ; ) {
      const stored = await readIfThere(answerPath(messageId), 1024)
      if (stored || Date.now() >= deadline) return stored && textOf(stored)
      const page = await readInbox(session, {
        cursor,
        wait: Math.min(2, Math.max(0, deadline - Date.now()) / 1000),
        signal,
      })
      await note(page.messages)
      ;({ cursor } = page)
    }
  }

  function require(session: Session, subject: Hex, question: string, signal: AbortSignal): Promise<void> {
    const path = joinPath(folder, 'asked', subject)
    return inTurn(path, async () => {
      const bytes = await readIfThere(path, 4096)
      let asked = bytes && parseFormat(askedSchema, bytes, { code: 'BAD_STATE', what: path, mend: 'Remove it.' })
      const operator = await operatorOf(session)
      if (!asked || asked.expiresAt < unixNow() || asked.operator !== operator) {
        const sent = await ask(session, { question, options: OPTIONS, intent: 'AUTHORIZE', ttl: TTL, to: operator })
        if (!isAccepted(sent))
          throw new RefusedError(
            'NOT_APPROVED',
            `This needs the operator's yes, and the question was refused (${sent.reason}). Nothing was paid.`,
          )
        asked = { version: 1, messageId: sent.messageId, operator, expiresAt: unixNow() + TTL }
        await writeFileAtomic(path, JSON.stringify(asked))
      }
      const answer = await answerTo(session, asked.messageId, signal)
      if (answer === undefined)
        throw new RefusedError(
          'AWAITING_APPROVAL',
          `The operator was asked (question ${asked.messageId}), and nothing is paid yet. Once recv brings a yes, make the very same call again.`,
        )
      // A no stands until the question's time is up, so that the operator is not asked over and over.
      if (answer !== `${operator} Yes`)
        throw new RefusedError('NOT_APPROVED', 'The operator said no, so nothing was paid.')
      await removeFile(path)
    })
  }
  return { require, note }
}
