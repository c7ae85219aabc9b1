// Finds open questions at your own router.
import { InputError } from '../../foundation/errors.js'
import type { Did } from '../../foundation/identity/ids.js'
import type { ResponseOf } from './api.js'
import { callRouter, type RouterLink } from './call.js'
import { type Letter, readEnvelope } from './envelope.js'
import { openLetter } from './message.js'
import type { Session } from './session.js'
import { completeId, isWholeId, parseIdStart } from './short-id.js'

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

async function wholeId(session: Session, home: RouterLink, start: string): Promise<string | undefined> {
  if (isWholeId(start)) return start
  const { owed, more } = await allThreads(session, home)
  if (more) throw new InputError('AMBIGUOUS_ID', 'Too many questions are open to search them all. Give the whole id.')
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

/** The open question from `asker` that a reply refers to. As at a router, the `id` in its envelope names it too. */
export async function findRepliedTo(
  session: Session,
  home: RouterLink,
  asker: Did,
  reference: string,
): Promise<Letter | undefined> {
  const id = reference.trim().toLowerCase()
  const byId = isWholeId(id) ? await findOwed(session, home, id) : undefined
  if (byId?.from === asker) return byId
  const labelled = (await allThreads(session, home)).owed.find((value) => {
    const { from, envelope } = readEnvelope(value)
    return from === asker && envelope.id === reference
  })
  return labelled === undefined ? undefined : openLetter(session, labelled, { from: asker, to: session.signer.did })
}
