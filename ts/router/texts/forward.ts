// Takes a texted answer to its asker's router, which may be this one.
import { HumregError, RefusedError, UnavailableError } from '../../errors.js'
import { callRouter } from '../../messaging/call.js'
import { type Envelope, type Letter, readEnvelope } from '../../messaging/envelope.js'
import { excerpt } from '../../text/printable.js'
import type { SmsSender } from '../channels/sms.js'
import type { Context } from '../context.js'
import type { Next } from '../deliver.js'
import { isOwnName, type Receive } from '../receive.js'
import type { Job } from '../storage/jobs.js'

/** `until` is the question's expiry, in Unix milliseconds. */
export type Forward = { envelope: Envelope; router?: string; phone: string; until: number; failures: number }

export function forwardJob(question: Letter, { id, envelope }: Letter, phone: string): Job<Forward> {
  const data = {
    envelope,
    router: question.envelope.question?.router,
    phone,
    until: question.expiresAt * 1000,
    failures: 0,
  }
  return { id: `forward ${id}`, kind: 'forward', data, dueAt: Date.now() }
}

async function handOver(context: Context, receive: Receive, { envelope, router }: Forward): Promise<void> {
  const url = router === undefined || isOwnName(context, router) ? undefined : URL.parse(router)
  if (url === null) throw new RefusedError('BAD_URI', "The asker's router is not a URL.")
  const { status, reason } = await (url
    ? callRouter({ url, trusted: context.allowPrivate }, 'send', { body: envelope })
    : receive(readEnvelope(envelope)))
  if (status !== 'DELIVERED')
    throw new RefusedError(reason ?? status, `The asker's router refused a texted answer: ${reason}.`)
}

export async function forward(
  context: Context,
  receive: Receive,
  sms: SmsSender | undefined,
  data: Forward,
): Promise<Next<Forward>> {
  try {
    return void (await handOver(context, receive, data))
  } catch (error) {
    if (!(error instanceof HumregError)) throw error
    context.report(error)
    const failures = data.failures + 1
    if (error instanceof UnavailableError && Date.now() < data.until)
      return { data: { ...data, failures }, dueAt: Math.min(Date.now() + context.backOff(failures), data.until) }
    const text = `Your answer "${excerpt(data.envelope.payload.body, 60)}" did not reach the asker (${error.code}).`
    return void (await sms?.sendText(data.phone, text).catch(context.report))
  }
}
