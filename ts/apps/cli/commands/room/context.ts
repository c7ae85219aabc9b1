// What the room commands share.
import type { Command } from 'commander'
import type { Rooms } from '../../../../domains/messaging/rooms/client.js'
import { parseRoomId } from '../../../../domains/messaging/rooms/event.js'
import type { Posted } from '../../../../domains/messaging/rooms/write.js'
import { openChi, type PartyFlags, partyFlags } from '../../messaging.js'
import { setUp } from '../../options.js'
import { fields, print } from '../../output.js'

/** A command whose first argument is a room. */
export function roomCommand(parent: Command, name: string, description: string, example = ''): Command {
  const command = parent
    .command(name)
    .description(description)
    .argument('<room>', "the room's id", (text) => parseRoomId(text).roomId)
  return setUp(command, [partyFlags], [`room ${name} "$room" ${example}`.trim()])
}

export const openRooms = async (flags: PartyFlags): Promise<Rooms> => (await openChi(flags)).rooms

export async function postAndPrint(flags: PartyFlags, post: (rooms: Rooms) => Promise<Posted>): Promise<void> {
  const posted = await post(await openRooms(flags))
  print(posted, fields(posted))
}
