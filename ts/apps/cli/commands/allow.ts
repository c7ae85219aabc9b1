import type { Command } from 'commander'
import type { Address } from 'viem'
import {
  acceptCurator,
  checkAllowlist,
  offerCurator,
  renounceCurator,
  setAllowed,
} from '../../../domains/registry/gates/allowlist.js'
import { parseAddress } from '../../../foundation/chain/address.js'
import { InputError } from '../../../foundation/errors.js'
import { connect } from '../connect.js'
import { address } from '../inputs.js'
import { type ChainFlags, chainFlags, setUp, type WriteFlags, writeFlags } from '../options.js'
import { EXIT, fields, print } from '../output.js'
import { sendAndPrint } from '../transaction.js'

const SOMEONE = '0x70997970C51812dc3A010C7d01b50e0d17dc79C8'

export function define(command: Command): void {
  for (const name of ['add', 'remove']) {
    setUp(command.command(`${name} <owners...>`), [writeFlags], [`allow ${name} ${SOMEONE}`])
      .description(`${name} up to 500 owners, as the curator`)
      .action((texts: string[], flags: WriteFlags) => {
        const owners = texts.map((text, index) => parseAddress(text, `Owner ${index + 1}`))
        return sendAndPrint(flags, (client, options) =>
          setAllowed(client, { ...options, owners, allowed: name === 'add' }),
        )
      })
  }

  setUp(command.command('check <owner>'), [chainFlags], [`allow check ${SOMEONE}`])
    .description('tell whether an owner is listed, and who curates')
    .action(async (text: string, flags: ChainFlags) => {
      const { client, registry } = await connect(flags)
      const result = await checkAllowlist(client, { registry, owner: parseAddress(text, 'The owner') })
      print(result, fields({ ...result, curator: result.curator ?? 'nobody' }))
      if (!result.allowed) process.exitCode = EXIT.no
    })

  setUp(command.command('curator'), [writeFlags], [`allow curator --to ${SOMEONE}`, 'allow curator --accept'])
    .description("hand over, take or give up the curator's role")
    .option('--to <address>', 'offer it to this account', address('--to'))
    .option('--accept', 'take it, once offered')
    .option('--renounce', 'give it up, which freezes the list for good')
    .action(
      ({ to, accept, renounce, ...flags }: WriteFlags & { to?: Address; accept?: boolean; renounce?: boolean }) => {
        if ([to, accept, renounce].filter(Boolean).length !== 1)
          throw new InputError('BAD_USAGE', 'Give one of --to <address>, --accept and --renounce.')
        if (to) return sendAndPrint(flags, (client, options) => offerCurator(client, { ...options, to }))
        return sendAndPrint(flags, accept ? acceptCurator : renounceCurator)
      },
    )
}
