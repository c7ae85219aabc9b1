import type { Command } from 'commander'
import { getRecord } from '../../../domains/registry/read.js'
import { connect } from '../connect.js'
import { identityLines, identityOf } from '../identity.js'
import type { ChainFlags, FetchFlags, KeyFlags, SignerFlags } from '../options.js'
import { chainFlags, fetchFlags, keyFlags, setUp, signerFlags } from '../options.js'
import { notice, print } from '../output.js'
import { expectsKey, loadKey } from '../settings.js'
import { hasSigner, loadSigner } from '../signer.js'

export function define(command: Command): void {
  command.option('--person', 'the person of your EVM key, also where there is a humd key')
  setUp(command, [keyFlags, fetchFlags, chainFlags, signerFlags], ['whoami', 'whoami --person --json']).action(
    async (flags: ChainFlags & SignerFlags & KeyFlags & FetchFlags & { person?: boolean }) => {
      const isAgent = !flags.person && expectsKey(flags)
      const account = isAgent && !hasSigner(flags) ? undefined : await loadSigner(flags)
      const connection = await connect(flags, account)
      const key = isAgent ? await loadKey(flags) : undefined
      const identity = await identityOf(connection, key, flags)
      const record = key && account && (await getRecord(connection.client, { ...connection, humdId: key.pubkey }))
      print(identity, identityLines(identity))
      if (record && record.owner !== identity.address)
        notice(`warning: the agent's record is owned by ${record.owner}, so this wallet can't change it.`)
    },
  )
}
