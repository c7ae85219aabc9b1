import type { Command } from 'commander'
import { type Address, zeroAddress } from 'viem'
import { createTask } from '../../../../domains/tasks/create.js'
import { parseAmount } from '../../../../foundation/chain/amount.js'
import { getUnit } from '../../../../foundation/chain/token.js'
import { address } from '../../inputs.js'
import { duration, setUp } from '../../options.js'
import { type IdempotencyFlags, idempotencyFlag } from '../../store.js'
import { readPlan, readText, runWrite, TASK_FLAGS, type TaskFlags } from './context.js'

type Flags = TaskFlags &
  IdempotencyFlags & {
    title: string
    spec?: string
    plan?: string
    to?: string
    reviewer?: string
    room?: string
    amount?: string
    token?: Address
    deadline: number
    review?: number
    hold?: number
    private?: boolean
  }

export function defineCreate(parent: Command): void {
  const command = parent
    .command('create')
    .description('create a task and lock its money')
    .requiredOption('--title <text>', 'what is to be done')
    .option('--spec <file>', 'the details, as a text file')
    .option('--plan <file>', 'its steps: one a line, or JSON')
    .option('--to <party>', 'the worker: an address, a name or an agent (default: a bounty, open to claim)')
    .option('--room <room>', 'show its steps in this room; --to is then a role or nickname there')
    .option('--amount <amount>', "the pay, in the token's own units (default: 0)")
    .option('--token <address>', 'an ERC-20 (default: the coin)', address('--token'))
    .requiredOption('--deadline <duration>', 'how long the worker has', duration('--deadline'))
    .option(
      '--review <duration>',
      'how long you have for a verdict, before silence pays (default: 1d)',
      duration('--review'),
    )
    .option('--reviewer <party>', 'who decides a disputed rejection')
    .option(
      '--hold <duration>',
      "how long a bounty's claim may be quiet (default: a quarter of --deadline)",
      duration('--hold'),
    )
    .option('--private', 'send its texts by message, and pin none')
  setUp(
    command,
    [idempotencyFlag, ...TASK_FLAGS],
    ["task create --title 'Price EUR/USD' --to pricer --amount 0.5 --deadline 1d"],
  ).action(async (flags: Flags) => {
    const { title, to, reviewer, token = zeroAddress, deadline: deadlineIn, review, hold } = flags
    const spec = flags.spec === undefined ? undefined : await readText(flags.spec)
    const steps = flags.plan === undefined ? undefined : await readPlan(flags.plan)
    await runWrite(flags, async (client, options) => {
      const amount = parseAmount(flags.amount ?? '0', await getUnit(client, { token }))
      const terms = { title, spec, steps, to, reviewer, amount, token, deadlineIn, review, hold }
      return createTask(client, {
        ...options,
        ...terms,
        room: flags.room,
        private: flags.private,
        idempotencyKey: flags.idempotencyKey,
      })
    })
  })
}
