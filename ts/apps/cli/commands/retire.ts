import type { Command } from 'commander'
import { retire } from '../../../domains/registry/lifecycle.js'
import { connectSigner } from '../connect.js'
import { type KeyFlags, keyFlags, setUp, type WriteFlags, writeFlags } from '../options.js'
import { OWN_ID_HELP, ownId } from '../own-id.js'
import { printWritten, writeLines, writeSettings } from '../transaction.js'

export function define(command: Command): void {
  setUp(command, [keyFlags, writeFlags], ['retire', 'retire humd_21fe31dfa154 --dry-run'])
    .argument('[id]', OWN_ID_HELP)
    .action(async (id: string | undefined, flags: WriteFlags & KeyFlags) => {
      const connection = await connectSigner(flags)
      const humdId = await ownId(connection, id, flags)
      const result = await retire(connection.client, { ...connection, humdId, ...writeSettings(flags) })
      await printWritten(connection.client, flags, { humdId, ...result }, writeLines(result, { humdId }))
    })
}
