import type { Command } from 'commander'
import { optionLines } from '../../../domains/messaging/answers.js'
import { settledIds } from '../../../domains/messaging/inbox.js'
import type { Message } from '../../../domains/messaging/message.js'
import { senderLabel } from '../../../domains/messaging/sender-name.js'
import { formatTime } from '../../../foundation/text/duration.js'
import { excerpt } from '../../../foundation/text/printable.js'
import { openChi, type PartyFlags, partyFlags, quoted, warnUnverified } from '../messaging.js'
import { duration, setUp } from '../options.js'
import { notice, print } from '../output.js'

type Flags = PartyFlags & { wait?: number; cursor?: string; ack?: boolean }

function linesOf({
  messageId,
  kind,
  from,
  fromName,
  pseudonym,
  senderType,
  vouchedBy,
  intent,
  subject,
  body,
  question,
  sentAt,
  encrypted,
}: Message): string[] {
  const who = vouchedBy
    ? `${from}, by text: ${vouchedBy} vouches for it, and the person has not signed it`
    : `${pseudonym ? `an anonymous ${senderType}, ${pseudonym}` : from && senderLabel(from, fromName)} (${intent})`
  return [
    `${formatTime(sentAt)}  ${kind} ${messageId}${encrypted ? '  (encrypted)' : ''}`,
    ...(from ? [`  from ${who}`] : []),
    ...(question && kind !== 'question' ? [`  to your question "${excerpt(question.body)}"`] : []),
    ...[subject, body].flatMap((text) => (text ? quoted(text) : [])),
    ...(question && kind === 'question' ? optionLines(question).map((line) => `  ${line}`) : []),
    '',
  ]
}

export function define(command: Command): void {
  command
    .option('--wait <duration>', 'wait this long for a first message', duration('--wait'))
    .option('--cursor <cursor>', 'only what came after an earlier read')
    .option('--ack', 'take what is shown out of the inbox')
  setUp(command, [partyFlags], ['inbox', 'inbox --person --wait 1m --ack']).action(async (flags: Flags) => {
    const chi = await openChi(flags)
    const page = await chi.inbox({ cursor: flags.cursor, wait: flags.wait })
    // The rest waits for the next read once this many are at hand, which bounds memory.
    while (page.more && page.messages.length + page.unverified.length < 1000) {
      const { messages, unverified, ...place } = await chi.inbox({ cursor: page.cursor })
      page.messages.push(...messages)
      page.unverified.push(...unverified)
      Object.assign(page, place, { more: place.more && messages.length + unverified.length > 0 })
    }
    print(page.messages, page.messages.flatMap(linesOf))
    warnUnverified(page.unverified)
    notice(
      `${page.messages.length} shown${page.more ? ', and there are more' : ''}. To go on from here: --cursor ${page.cursor}`,
    )
    if (!flags.ack) return
    // Only once it is written, so that a closed pipe loses nothing.
    const failure = await new Promise((resolve) => process.stdout.write('', resolve))
    if (!failure) await chi.acknowledge({ messageIds: settledIds(page) })
  })
}
