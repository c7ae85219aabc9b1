// Clears an inbox without opening what is in it. It needs only routes that every router has.
import { InputError, RefusedError } from '../../foundation/errors.js'
import { excerpt } from '../../foundation/text/printable.js'
import { provenPseudonym } from '../preferences/anonymous/proof.js'
import type { InboxEntry } from './api.js'
import { callRouter } from './call.js'
import { acknowledge, claimedLetter } from './inbox.js'
import { didOf, ownRouter, type Session } from './session.js'
import { completeId, parseIdStart } from './short-id.js'

export type DismissOptions = {
  /** Whole ids, or their first 6 digits or more. */
  messageIds?: readonly string[]
  /** Everything from these senders: any id that `send` takes, or an anonymous sender's pseudonym. */
  from?: readonly string[]
}

async function* entriesOf(session: Session): AsyncGenerator<InboxEntry> {
  const home = await ownRouter(session)
  let cursor: string | undefined
  for (;;) {
    const page = await callRouter(home, 'inbox', { params: { cursor }, signer: session.signer })
    yield* page.messages
    if (!page.more || page.cursor === cursor) return
    cursor = page.cursor
  }
}

function isFrom(entry: InboxEntry, senders: ReadonlySet<string | undefined>): boolean {
  const letter = claimedLetter(entry)
  if (!letter) return false
  return senders.has(letter.from) || senders.has(provenPseudonym(letter.envelope.entity_proof, entry.sender_type))
}

export async function dismiss(session: Session, { messageIds = [], from = [] }: DismissOptions): Promise<number> {
  if (![messageIds, from].every(Array.isArray))
    throw new InputError('BAD_USAGE', 'Give `messageIds` and `from` as lists, also for one value.')
  const starts = messageIds.map(parseIdStart)
  const senders = new Set(await Promise.all(from.map((id) => didOf(session, id))))

  const waiting: string[] = []
  const chosen = new Set<string>()
  for await (const entry of entriesOf(session)) {
    waiting.push(entry.message_id)
    if (senders.size > 0 && isFrom(entry, senders)) chosen.add(entry.message_id)
  }
  for (const start of starts) {
    const id = completeId(start, waiting)
    if (!id)
      throw new RefusedError(
        'NO_MESSAGE',
        `No message in the inbox has the id ${excerpt(start)}, so nothing was dismissed. Check the id.`,
      )
    chosen.add(id)
  }
  return acknowledge(session, [...chosen])
}
