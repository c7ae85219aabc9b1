import type { Command } from 'commander'
import { getName } from '../../../domains/registry/names/names.js'
import { getRecord, noRecord } from '../../../domains/registry/read.js'
import { agentDid, hidOf } from '../../../foundation/identity/ids.js'
import { formatTime } from '../../../foundation/text/duration.js'
import { excerpt } from '../../../foundation/text/printable.js'
import { connect } from '../connect.js'
import { type ChainFlags, chainFlags, type KeyFlags, keyFlags, setUp } from '../options.js'
import { fields, print } from '../output.js'
import { OWN_ID_HELP, ownId } from '../own-id.js'

export function define(command: Command): void {
  setUp(command, [keyFlags, chainFlags], ['show', 'show humd_21fe31dfa154 --json'])
    .argument('[id]', OWN_ID_HELP)
    .action(async (id: string | undefined, flags: ChainFlags & KeyFlags) => {
      const connection = await connect(flags)
      const humdId = await ownId(connection, id, flags)
      const record = await getRecord(connection.client, { ...connection, humdId })
      if (!record) throw noRecord(humdId)
      const name = connection.names ? await getName(connection.client, { ...connection, humdId }) : null
      const result = { name, ...record, hid: hidOf(humdId), did: agentDid(humdId) }
      print(
        result,
        fields({ ...result, manifestURI: excerpt(record.manifestURI, 2048), updatedAt: formatTime(record.updatedAt) }),
      )
    })
}
