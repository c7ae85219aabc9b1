import type { Command } from 'commander'
import { messageOf, UnavailableError } from '../../../foundation/errors.js'
import { startDev } from '../../dev/index.js'
import { errorLog } from '../error-log.js'
import { type GateFlags, gateFlags, gateOptions } from '../gate-options.js'
import { integer, setUp } from '../options.js'
import { notice, print } from '../output.js'

import { channelSettings } from '../router-channels.js'

import { announceDev } from '../running-dev.js'

import { stopSignal, untilAborted } from '../until-stopped.js'

type Flags = GateFlags & { port?: number; dir?: string; router?: boolean }

function exportLine([name, value]: [string, string]): string {
  if (process.platform === 'win32') return `$env:${name} = '${value.replaceAll("'", "''")}'`
  return `export ${name}=${/^[\w@%+=:,./-]+$/.test(value) ? value : `'${value.replaceAll("'", "'\\''")}'`}`
}

export function define(command: Command): void {
  command
    .option(
      '--port <n>',
      "the chain's port (default: 8545); the other parts take the next ones, and 0 picks free ports",
      integer('--port', 0, 65_533),
    )
    .option('--dir <folder>', 'keep the subnet here, across restarts (default: keep nothing)')
    .option('--router', 'also run a router')
  setUp(command, [gateFlags], ['dev', 'dev --router --dir .humreg', 'dev --port 0 --json']).action(
    async (flags: Flags) => {
      const signal = stopSignal()
      const { env, accounts, deployment, ended, stop } = await startDev({
        ...flags,
        gates: await gateOptions(flags),
        router: flags.router && { ...channelSettings(), onError: errorLog() },
      })
      const withdraw = await announceDev(env.HUMD_DEPLOYMENT).catch((error) =>
        notice(`warning: \`humreg init\` will need --deployment: ${messageOf(error)}`),
      )
      print({ env, accounts, deployment }, Object.entries(env).map(exportLine))
      notice(
        "The subnet is ready. In another terminal, run `humreg init --name NAME`, or paste those lines. Ctrl-C stops it. The key is anvil's and public: never fund it on a real chain.",
      )
      await Promise.race([untilAborted(signal), ended])
      await withdraw?.()
      await stop()
      if (!signal.aborted)
        throw new UnavailableError('ANVIL_FAILED', 'anvil ended unexpectedly. Start `humreg dev` again.')
    },
  )
}
