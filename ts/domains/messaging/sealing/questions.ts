// The sealed questions that were read here and are still open. A new router knows nothing of them, so without this
// note a reply would leave in the clear after a change of routers.
import type { Did } from '../../../foundation/identity/ids.js'
import { unixNow } from '../../../foundation/text/duration.js'
import type { Message } from '../message.js'
import type { SealedQuestion } from './keyring.js'
import type { Reader } from './seal.js'

/** This many, at their longest, fit in one item of a key store. The newest are kept. */
const MAX_REMEMBERED = 500

async function openQuestions({ keyring, signer }: Reader): Promise<SealedQuestion[]> {
  return (await keyring.questions(signer.did)).filter(({ expiresAt }) => expiresAt > unixNow())
}

function noteOf({ kind, question, envelope }: Message): SealedQuestion[] {
  const key = envelope?.sealed?.sender?.key
  if (kind !== 'question' || !question || !key) return []
  const { messageId: id, from, expiresAt } = question
  return [{ id, label: envelope.id, from, key, router: envelope.question?.router, expiresAt }]
}

/**
 * A key store that is read-only or full must not keep mail from its reader, nor hide that an answer was sent. So a
 * failure to write is ignored. Without the note, the asker still takes no answer in the clear.
 */
async function keep({ keyring, signer }: Reader, questions: SealedQuestion[]): Promise<void> {
  await keyring.keepQuestions(signer.did, questions.slice(-MAX_REMEMBERED)).catch(() => undefined)
}

export async function rememberQuestions(reader: Reader, messages: readonly Message[]): Promise<void> {
  const read = messages.flatMap(noteOf)
  if (read.length === 0) return
  const known = await openQuestions(reader)
  const added = read.filter(({ id }) => !known.some((one) => one.id === id))
  if (added.length) await keep(reader, [...known, ...added])
}

/** `reference` is the question's id, or the `id` in its envelope. */
export async function recallQuestion(
  reader: Reader,
  asker: Did,
  reference: string,
): Promise<SealedQuestion | undefined> {
  return (await openQuestions(reader)).find(({ id, label, from }) => from === asker && [id, label].includes(reference))
}

export async function forgetQuestion(reader: Reader, messageId: string): Promise<void> {
  const known = await openQuestions(reader)
  const left = known.filter(({ id }) => id !== messageId)
  if (left.length < known.length) await keep(reader, left)
}
