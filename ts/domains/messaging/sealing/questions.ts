// Notes of the sealed questions that were read or answered here. A router forgets a question that has closed, and a new
// router never knew it, so without the note a reply would leave in the clear.
import type { Did } from '../../../foundation/identity/ids.js'
import { unixNow } from '../../../foundation/text/duration.js'
import type { Message } from '../message.js'
import { asIdStart, completeId } from '../short-id.js'
import type { SealedQuestion } from './keyring.js'
import type { Reader } from './seal.js'

/** This many, at their longest, fit in one item of a key store. Open questions are kept first, then the newest. */
const MAX_REMEMBERED = 500

export const isOpen = ({ expiresAt }: SealedQuestion): boolean => expiresAt > unixNow()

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
  const closedFirst = [...questions.filter((one) => !isOpen(one)), ...questions.filter(isOpen)]
  await keyring.keepQuestions(signer.did, closedFirst.slice(-MAX_REMEMBERED)).catch(() => undefined)
}

export async function rememberQuestions(reader: Reader, messages: readonly Message[]): Promise<void> {
  const read = messages.flatMap(noteOf)
  if (read.length === 0) return
  const known = await reader.keyring.questions(reader.signer.did)
  const added = read.filter(({ id }) => !known.some((one) => one.id === id))
  if (added.length) await keep(reader, [...known, ...added])
}

/** The question may have closed. `reference` is its id, the start of its id, or the `id` in its envelope. */
export async function recallQuestion(
  { keyring, signer }: Reader,
  asker: Did,
  reference: string,
): Promise<SealedQuestion | undefined> {
  const asked = (await keyring.questions(signer.did)).filter(({ from }) => from === asker)
  const labelled = asked.filter(({ label }) => label === reference)
  if (labelled.length) return labelled.find(isOpen) ?? labelled.at(-1)

  const start = asIdStart(reference)
  const ids = asked.map(({ id }) => id)
  const meant = start && completeId(start, ids)
  return asked.find(({ id }) => id === meant)
}

/** Notes that a question has closed, also one that was answered without a read of the inbox. */
export async function closeQuestion(reader: Reader, question: Omit<SealedQuestion, 'expiresAt'>): Promise<void> {
  const others = (await reader.keyring.questions(reader.signer.did)).filter(({ id }) => id !== question.id)
  await keep(reader, [...others, { ...question, expiresAt: 0 }])
}
