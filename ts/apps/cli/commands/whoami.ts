import type { Command } from 'commander'
import { exists } from '../../../foundation/platform/node/disk.js'
import { connect } from '../connect.js'
import { identityLines, identityOf } from '../identity.js'
import type { ChainFlags, FetchFlags, KeyFlags, SignerFlags } from '../options.js'
import { chainFlags, fetchFlags, keyFlags, setUp, signerFlags } from '../options.js'
import { print } from '../output.js'
import { keyPath, loadKey } from '../settings.js'
import { hasSigner, loadSigner } from '../signer.js'

export function define(command: Command): void {
  command.option('--person', 'the person of your EVM key, also where there is a humd key')
  setUp(command, [keyFlags, fetchFlags, chainFlags, signerFlags], ['whoami', 'whoami --person --json']).action(
    async (flags: ChainFlags & SignerFlags & KeyFlags & FetchFlags & { person?: boolean }) => {
      const isAgent = !flags.person && (flags.key !== undefined || exists(keyPath(flags)))
      const account = isAgent && !hasSigner(flags) ? undefined : await loadSigner(flags)
      const identity = await identityOf(
        await connect(flags, account),
        isAgent ? await loadKey(flags) : undefined,
        flags,
      )
      print(identity, identityLines(identity))
    },
  )
}
