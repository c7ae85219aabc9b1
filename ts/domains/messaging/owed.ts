// Finds open questions at your own router.
import { InputError } from '../../foundation/errors.js'
import type { Did } from '../../foundation/identity/ids.js'
import type { ResponseOf } from './api.js'
import { callRouter, type RouterLink } from './call.js'
import { type Letter, readEnvelope } from './envelope.js'
import { openLetter } from './message.js'
import type { Session } from './session.js'
import { asIdStart, completeId, isWholeId, parseIdStart } from './short-id.js'

const MAX_PAGES = 100

export async function allThreads({ signer }: Session, home: RouterLink): Promise<ResponseOf<'threads'>> {
  const all = await callRouter(home, 'threads', { params: {}, signer })
  for (let pages = 1; all.more && all.cursor && pages < MAX_PAGES; pages++) {
    const { owed, awaited, more, cursor } = await callRouter(home, 'threads', {
      params: { cursor: all.cursor },
      signer,
    })
    Object.assign(all, { owed: all.owed.concat(owed), awaited: all.awaited.concat(awaited), more, cursor })
  }
  return all
}

function tooManyOpen(): InputError {
  return new InputError('AMBIGUOUS_ID', 'Too many questions are open to search them all. Give the whole id.')
}

async function wholeId(session: Session, home: RouterLink, start: string): Promise<string | undefined> {
  if (isWholeId(start)) return start
  const { owed, more } = await allThreads(session, home)
  if (more) throw tooManyOpen()
  return completeId(
    start,
    owed.map((envelope) => readEnvelope(envelope).id),
  )
}

/** An open question to this session's party, by its id or the start of that, with its signature checked. */
export async function findOwed(session: Session, home: RouterLink, id: string): Promise<Letter | undefined> {
  const { signer } = session
  const messageId = await wholeId(session, home, parseIdStart(id))
  if (!messageId) return undefined
  const { question } = await callRouter(home, 'owedQuestion', { params: { messageId }, signer })
  return question === null ? undefined : openLetter(session, question, { to: signer.did, id: messageId })
}

/**
 * The open question from `asker` that a reply refers to: by its id, the start of its id, or the `id` in its envelope.
 * The router is not asked about a reference that can't be an id.
 */
export async function findRepliedTo(
  session: Session,
  home: RouterLink,
  asker: Did,
  reference: string,
): Promise<Letter | undefined> {
  const start = asIdStart(reference)
  if (!start) return undefined
  const byId = isWholeId(start) ? await findOwed(session, home, start) : undefined
  if (byId?.from === asker) return byId

  const { owed, more } = await allThreads(session, home)
  const asked = owed.map((value) => ({ value, ...readEnvelope(value) })).filter(({ from }) => from === asker)
  const ids = asked.map(({ id }) => id)
  const meant = asked.find(({ envelope }) => envelope.id === reference)?.id ?? completeId(start, ids)
  const found = asked.find(({ id }) => id === meant)
  if (found) return openLetter(session, found.value, { from: asker, to: session.signer.did })
  if (more && !isWholeId(start)) throw tooManyOpen()
  return undefined
}
