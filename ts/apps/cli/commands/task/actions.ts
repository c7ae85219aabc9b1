import type { Command } from 'commander'
import type { Address, Client } from 'viem'
import {
  acceptResult,
  approvePlan,
  cancelTask,
  claimTask,
  collectTaskCredit,
  decideDispute,
  declinePlan,
  disputeRejection,
  proposePlan,
  rejectResult,
  settleTask,
  shareTaskTexts,
  submitResult,
  type TaskVerdictOptions,
} from '../../../../domains/tasks/act.js'
import type { TaskWriteResult } from '../../../../domains/tasks/transact.js'
import { parseWord } from '../../../../foundation/text/words.js'
import { connectSigner } from '../../connect.js'
import { address, readReceipt, recipientFlag } from '../../inputs.js'
import { setUp, type WriteFlags, writeFlags } from '../../options.js'
import { EXIT, notice, print } from '../../output.js'
import { sendAndPrint } from '../../transaction.js'
import {
  messageFlags,
  type ReadFlags,
  readPlan,
  readText,
  runWrite,
  TASK_FLAGS,
  type TaskFlags,
  textSettings,
} from './context.js'

/** Each command has those of these that it defines. */
type Flags = TaskFlags & { hash?: string; reason: string; result: string; receipt?: string; for: 'worker' | 'creator' }
type Send = (client: Client, options: TaskVerdictOptions & { reason: string }, flags: Flags) => Promise<TaskWriteResult>

const HASH = ['--hash <hash>', 'refuse unless this is what awaits a verdict, as `task show` printed it'] as const
const REASON = ['--reason <text>', 'why'] as const

export function defineActions(parent: Command): void {
  const action = (name: string, description: string, example: string, send: Send): Command =>
    setUp(parent.command(`${name} <id>`).description(description), TASK_FLAGS, [
      `task ${name} ID ${example}`.trim(),
    ]).action((taskId: string, flags: Flags) =>
      runWrite(flags, (client, options) =>
        send(client, { ...options, taskId, hash: flags.hash, reason: flags.reason }, flags),
      ),
    )

  action('claim', 'take a bounty, or agree to an offer', '', claimTask)
  setUp(parent.command('plan <id> <file>').description('propose steps: one a line, or JSON'), TASK_FLAGS, [
    'task plan ID steps.md',
  ]).action(async (taskId: string, file: string, flags: TaskFlags) => {
    const steps = await readPlan(file)
    await runWrite(flags, (client, options) => proposePlan(client, { ...options, taskId, steps }))
  })
  action('approve', "approve the worker's plan", '', approvePlan).option(...HASH)
  action('replan', 'ask for another plan', "--reason 'Test first.'", declinePlan)
    .option(...REASON)
    .option(...HASH)
  action('submit', 'hand in the current step', '--result answer.md', async (client, options, flags) =>
    submitResult(client, {
      ...options,
      result: await readText(flags.result),
      receipt: flags.receipt === undefined ? undefined : await readReceipt(flags.receipt),
    }),
  )
    .requiredOption('--result <file>', 'the result, as a text file')
    .option('--receipt <file>', 'a tool-call receipt that goes with it')
  action('accept', 'pay for the result', '', acceptResult).option(...HASH)
  action('reject', 'send the result back for another try', "--reason 'No source.'", rejectResult)
    .requiredOption(...REASON)
    .option(...HASH)
  action('dispute', 'put a rejection before the reviewer', '', disputeRejection).option(...REASON)
  action('decide', 'as the reviewer, decide a dispute', '--for worker', (client, options, flags) =>
    decideDispute(client, { ...options, winner: flags.for }),
  )
    .requiredOption('--for <party>', 'worker (the step is paid) or creator (the rejection stands)', (text) =>
      parseWord(text, ['worker', 'creator'], 'a party'),
    )
    .option(...REASON)
    .option(...HASH)
  action('settle', 'take what silence or the deadline gives you', '', settleTask)
  action('cancel', 'cancel a task, or consent to that', '', cancelTask)

  const collect = parent
    .command('collect')
    .description('take a payout that could not be sent to you')
    .option('--token <address>', 'its ERC-20 (default: the coin)', address('--token'))
  setUp(collect, [recipientFlag, writeFlags], ['task collect']).action(
    (flags: WriteFlags & { token?: Address; recipient?: Address }) =>
      sendAndPrint(flags, (client, options) =>
        collectTaskCredit(client, { ...options, token: flags.token, recipient: flags.recipient }),
      ),
  )

  setUp(
    parent.command('share <id>').description("send a private task's texts again"),
    [messageFlags],
    ['task share ID'],
  ).action(async (taskId: string, flags: ReadFlags) => {
    const connection = await connectSigner(flags)
    const result = await shareTaskTexts(connection.client, {
      ...connection,
      ...(await textSettings(flags, connection)),
      taskId,
    })
    print(result, result.warnings.length ? [] : [`Texts sent: ${result.texts}`])
    for (const line of result.warnings) notice(`warning: ${line}`)
    if (result.warnings.length) process.exitCode = EXIT.unknown
  })
}
