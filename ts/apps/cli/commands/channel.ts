import type { Command } from 'commander'
import { type Endpoint, PUSH_CHANNELS, type PushChannel } from '../../../domains/messaging/api.js'
import { parseWord } from '../../../foundation/text/words.js'
import { openChi, type PartyFlags, partyFlags } from '../messaging.js'
import { setUp } from '../options.js'
import { notice, print, table } from '../output.js'
import { sameFlags } from '../same-flags.js'

const channelOf = (text: string): PushChannel => parseWord(text, PUSH_CHANNELS, `one of ${PUSH_CHANNELS.join(', ')}`)

function printEndpoints(result: Endpoint | Endpoint[]): void {
  const rows = [result]
    .flat()
    .map(({ channel, target, confirmed }) => ({ channel, target, state: confirmed ? 'confirmed' : 'awaits its code' }))
  print(result, rows.length ? table(rows) : ['There are no endpoints. Messages go to the inbox alone.'])
}

export function define(command: Command): void {
  setUp(
    command.command('add <channel> <target>'),
    [partyFlags],
    [
      'channel add webhook https://example.com/hook',
      'channel add sms +15555550100 --person',
      'channel add email name@example.com --person',
    ],
  )
    .description('register a webhook, sms or email endpoint, which gets a code')
    .action(async (name: string, target: string, flags: PartyFlags, self: Command) => {
      const channel = channelOf(name)
      printEndpoints(await (await openChi(flags)).addChannel({ channel, target }))
      notice(
        `A code was sent there. Give it within 15 minutes: humreg channel confirm ${channel} CODE${sameFlags(self)}`,
      )
    })

  setUp(command.command('confirm <channel> <code>'), [partyFlags], ['channel confirm sms 12345678 --person'])
    .description('confirm an endpoint with its code')
    .action(async (name: string, code: string, flags: PartyFlags) =>
      printEndpoints(await (await openChi(flags)).confirmChannel({ channel: channelOf(name), code })),
    )

  setUp(command.command('list'), [partyFlags], ['channel list'])
    .description('list your endpoints')
    .action(async (flags: PartyFlags) => printEndpoints(await (await openChi(flags)).listChannels()))

  setUp(command.command('remove <channel>'), [partyFlags], ['channel remove email --person'])
    .description("remove a channel's endpoint")
    .action(async (name: string, flags: PartyFlags) =>
      printEndpoints(await (await openChi(flags)).removeChannel({ channel: channelOf(name) })),
    )
}
