import {
  type Address,
  type Client,
  type ContractFunctionArgs,
  type ContractFunctionName,
  type Hex,
  isAddressEqual,
  zeroAddress,
  zeroHash,
} from 'viem'
import { accountOf } from '../../foundation/chain/account.js'
import { expiryClock } from '../../foundation/chain/read.js'
import { type WriteOptions, type WriteResult, write, writeForReceipt } from '../../foundation/chain/write.js'
import { InputError, RefusedError } from '../../foundation/errors.js'
import { formatTime } from '../../foundation/text/duration.js'
import { asHex } from '../../foundation/text/hex.js'
import { taskBoardAbi as abi } from '../../generated/TaskBoard.js'
import { parseReceipt, type Receipt } from '../attestation/receipt.js'
import { requireAddress } from '../subnet/contracts.js'
import { getTaskHistory, type TaskEvent, type TaskHistoryOptions } from './history.js'
import { type NotifyOptions, notify, type TaskRole } from './notify.js'
import { showTask } from './read.js'
import { reasons } from './reasons.js'
import { checkResultReceipt, describeReceipt, type ReceiptOptions } from './receipt.js'
import { checkSteps, type PlannedStep, sharesOf } from './steps.js'
import { getTask, isInGrace, parseTaskId, type Task, type TaskBoardOptions } from './task.js'
import { seal, type TaskText } from './texts.js'
import { type Move, type TaskWriteOptions, type TaskWriteResult, transactOnTask } from './transact.js'

export type TaskActionOptions = TaskWriteOptions & TaskHistoryOptions
/** `hash` is the `pendingHash` that you saw. Without it, the verdict is on whatever awaits one when you call. */
export type TaskVerdictOptions = TaskActionOptions & { hash?: string }

function act<Name extends ContractFunctionName<typeof abi, 'nonpayable'>>(
  client: Client,
  options: TaskActionOptions,
  functionName: Name,
  args: ContractFunctionArgs<typeof abi, 'nonpayable', Name>,
  more: Partial<Move> = {},
): Promise<TaskWriteResult> {
  const call = { address: requireAddress(options, 'tasks'), abi, functionName, args, reasons }
  const send: Move['send'] = (how) => writeForReceipt(client, call as never, how)
  return transactOnTask(client, options, { taskId: parseTaskId(options.taskId), send, ...more })
}

function pendingOf(task: Task, { hash }: TaskVerdictOptions): Hex {
  if (!task.pendingHash)
    throw new RefusedError(
      'WRONG_STATUS',
      `The task is ${task.status}, and nothing in it awaits a verdict. See \`humreg task show\`.`,
    )
  if (hash === undefined) return task.pendingHash
  const given = asHex(hash, 32)
  if (!given)
    throw new InputError('BAD_HASH', 'That is not a hash. Give the 64 hex digits that `humreg task show` prints.')
  if (given.toLowerCase() !== task.pendingHash) throw new RefusedError('CHANGED', reasons.Changed)
  return task.pendingHash
}

function reasonOf(task: Task, text: string | undefined): [Hex, Partial<Move>] {
  if (text === undefined) return [zeroHash, {}]
  const sealed = seal({ text: filled(text, 'reason') }, task.private)
  return [sealed.hash, { text: sealed, textMayFail: true }]
}

function filled(text: string | undefined, what: string): string {
  if (text?.trim()) return text
  throw new InputError('BAD_TEXT', `The ${what} is empty. Put it in words.`)
}

/** Takes a bounty, or agrees to an offer. From then on the creator can't cancel alone. */
export async function claimTask(client: Client, options: TaskActionOptions): Promise<TaskWriteResult> {
  return act(client, options, 'claim', [parseTaskId(options.taskId)])
}

/** As the worker, before any result, proposes steps that share the amount. */
export async function proposePlan(
  client: Client,
  options: TaskActionOptions & { steps: readonly PlannedStep[] },
): Promise<TaskWriteResult> {
  const steps = checkSteps(options.steps)
  const task = await getTask(client, options)
  const text = seal({ steps: steps.map(({ title }) => title) }, task.private)
  return act(client, options, 'propose', [task.taskId, text.hash, sharesOf(steps, task.amount)], { text })
}

/** As the creator, makes the proposed steps the task's. */
export async function approvePlan(client: Client, options: TaskVerdictOptions): Promise<TaskWriteResult> {
  const task = await getTaskHistory(client, options)
  pendingOf(task, options)
  const plan = task.events.findLast(({ action }) => action === 'plan')
  return act(client, options, 'approve', [task.taskId, plan?.textHash ?? zeroHash, plan?.shares ?? []])
}

/** As the creator, asks for another plan. */
export async function declinePlan(
  client: Client,
  options: TaskVerdictOptions & { reason?: string },
): Promise<TaskWriteResult> {
  const task = await getTask(client, options)
  const [reason, more] = reasonOf(task, options.reason)
  return act(client, options, 'replan', [task.taskId, pendingOf(task, options), reason], more)
}

/** As the worker, hands in the current step. The hash on chain covers the receipt too. */
export async function submitResult(
  client: Client,
  options: TaskActionOptions & ReceiptOptions & { result: string; receipt?: Receipt },
): Promise<TaskWriteResult> {
  const fields = { text: filled(options.result, 'result'), receipt: options.receipt && parseReceipt(options.receipt) }
  const worker = accountOf(client).address
  const checked =
    fields.receipt && (await checkResultReceipt(client, options, { ...fields, receipt: fields.receipt, worker }))
  // It would cost one of three tries.
  if (checked?.verdict === 'failed')
    throw new RefusedError(
      'RECEIPT_FAILED',
      `The receipt does not verify (${checked.problem}). Submit with another, or none.`,
    )
  const { taskId, step, steps, private: isPrivate } = await getTask(client, options)
  const text = seal({ ...fields, by: worker, step }, isPrivate)
  const result = await act(client, options, 'submit', [taskId, step, steps[step]?.share ?? 0n, text.hash], { text })
  if (checked && !checked.coversResult) result.warnings.push(describeReceipt(checked))
  return result
}

/** A worker can submit one hash for the next step too, and a repeated call would then pay for work that nobody saw. */
async function stepOf(client: Client, task: Task, options: TaskVerdictOptions): Promise<number> {
  if (options.hash === undefined || task.step === 0) return task.step
  const { events } = await getTaskHistory(client, options)
  const paid = Array.from({ length: task.step }, (_, index) =>
    events.findLast(({ action, step }) => action === 'submit' && step === index),
  )
  if (!paid.some((event) => event?.textHash === task.pendingHash)) return task.step
  throw new RefusedError(
    'ALREADY_PAID',
    'That result was paid for an earlier step, and has been submitted again. Reject it, or give no hash to pay for it twice.',
  )
}

/** As the creator, pays the current step. */
export async function acceptResult(client: Client, options: TaskVerdictOptions): Promise<TaskWriteResult> {
  const task = await getTask(client, options)
  const hash = pendingOf(task, options)
  return act(client, options, 'accept', [task.taskId, await stepOf(client, task, options), hash])
}

/** As the creator, sends the result back for another try. */
export async function rejectResult(
  client: Client,
  options: TaskVerdictOptions & { reason: string },
): Promise<TaskWriteResult> {
  const task = await getTask(client, options)
  const [reason, more] = reasonOf(task, filled(options.reason, 'reason'))
  return act(client, options, 'reject', [task.taskId, task.step, pendingOf(task, options), reason], more)
}

const textsIn = (events: { text: { content: TaskText | null } | null }[]): TaskText[] =>
  events.flatMap(({ text }) => text?.content ?? [])

/** As the worker, puts a rejection before the reviewer, who is sent the private texts. */
export async function disputeRejection(
  client: Client,
  options: TaskActionOptions & { reason?: string },
): Promise<TaskWriteResult> {
  const task = await getTask(client, options)
  const [reason, more] = reasonOf(task, options.reason)
  const evidence = async (): Promise<TaskText[]> =>
    task.private ? textsIn((await showTask(client, options)).events) : []
  return act(client, options, 'dispute', [task.taskId, reason], { ...more, evidence })
}

/** As the reviewer, has the step paid to the worker, or lets the creator's rejection stand. */
export async function decideDispute(
  client: Client,
  options: TaskVerdictOptions & { winner: 'worker' | 'creator'; reason?: string },
): Promise<TaskWriteResult> {
  const { winner } = options
  if (winner !== 'worker' && winner !== 'creator')
    throw new InputError('BAD_USAGE', 'Name the winner: "worker" or "creator".')
  const task = await getTask(client, options)
  const [reason, more] = reasonOf(task, options.reason)
  const hash = pendingOf(task, options)
  const step = winner === 'worker' ? await stepOf(client, task, options) : task.step
  return act(client, options, 'decide', [task.taskId, step, hash, winner === 'worker', reason], more)
}

/** Applies what silence or the deadline means. Anyone may. */
export async function settleTask(client: Client, options: TaskActionOptions): Promise<TaskWriteResult> {
  return act(client, options, 'settle', [parseTaskId(options.taskId)])
}

/** Returns the rest to the creator or, while a worker holds the task, records your consent to that. */
export async function cancelTask(client: Client, options: TaskActionOptions): Promise<TaskWriteResult> {
  const [task, now] = await Promise.all([getTask(client, options), expiryClock(client)])
  const endsAlone = task.lapsesAt !== null && now > task.lapsesAt && task.wantsCancel !== 'worker'
  if (endsAlone && isInGrace(task, now) && isAddressEqual(accountOf(client).address, task.creator))
    throw new RefusedError(
      'TOO_EARLY',
      `The worker has until ${formatTime(task.since + task.review)} for the next step. Cancel after that, or once the worker has asked to cancel.`,
    )
  return act(client, options, 'cancel', [parseTaskId(options.taskId)])
}

/** Takes what the board could not pay you. The default recipient is the client's account. */
export async function collectTaskCredit(
  client: Client,
  options: TaskBoardOptions & WriteOptions & { token?: Address; recipient?: Address },
): Promise<WriteResult> {
  const args = [options.token ?? zeroAddress, options.recipient ?? accountOf(client).address] as const
  return write(
    client,
    { address: requireAddress(options, 'tasks'), abi, functionName: 'collect', args, reasons },
    options,
  )
}

/** Sends the private texts that you hold to the other party again and, once there was a dispute, to the reviewer. */
export async function shareTaskTexts(
  client: Client,
  options: TaskHistoryOptions & NotifyOptions,
): Promise<{ texts: number; warnings: string[] }> {
  const task = await showTask(client, options)
  if (!task.private) throw new RefusedError('NOT_PRIVATE', "This task's texts are pinned, and need no sending.")
  const texts = textsIn(task.events)
  if (texts.length === 0)
    throw new RefusedError('NO_TEXTS', "You hold none of this task's texts. Check the state folder.")
  const disputed = task.events.some(({ action }: TaskEvent) => action === 'dispute')
  const roles: TaskRole[] = disputed ? ['creator', 'worker', 'reviewer'] : ['creator', 'worker']
  return { texts: texts.length, warnings: await notify(client, options, { task, action: 'share', roles, texts }) }
}
