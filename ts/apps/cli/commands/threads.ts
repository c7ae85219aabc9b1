import type { Command } from 'commander'
import { optionLines } from '../../../domains/messaging/answers.js'
import type { Question } from '../../../domains/messaging/message.js'
import { formatTime } from '../../../foundation/text/duration.js'
import { openChi, type PartyFlags, partyFlags, quoted, warnUnverified } from '../messaging.js'
import { setUp } from '../options.js'
import { notice, print } from '../output.js'

function linesOf(question: Question, side: string, party: string): string[] {
  return [
    `${side} ${question.messageId}`,
    `  ${party}, until ${formatTime(question.expiresAt)}${question.multi ? '; it takes several options' : ''}`,
    ...quoted(question.body),
    ...optionLines(question).map((line) => `  ${line}`),
    '',
  ]
}

export function define(command: Command): void {
  setUp(command, [partyFlags], ['threads --person']).action(async (flags: PartyFlags) => {
    const threads = await (await openChi(flags)).openThreads()
    print(threads, [
      ...threads.owed.flatMap((question) => linesOf(question, 'owed', `asked by ${question.from}`)),
      ...threads.awaited.flatMap((question) => linesOf(question, 'awaited', `asked of ${question.to}`)),
    ])
    warnUnverified(threads.unverified)
    notice(
      `${threads.owed.length} owed, ${threads.awaited.length} awaited${threads.more ? ', and more that expire later' : ''}.`,
    )
  })
}
