// How each task went for each account that worked on it.
import { type Address, type Client, encodeEventTopics, getAddress, type Hash, type Hex, hexToNumber, slice } from 'viem'
import type { Head } from '../../foundation/chain/blocks.js'
import { scanLogs } from '../../foundation/chain/logs.js'
import { UnavailableError } from '../../foundation/errors.js'
import { taskBoardAbi as abi } from '../../generated/TaskBoard.js'
import { requireAddress } from '../subnet/contracts.js'
import { ACTIONS } from '../tasks/history.js'
import { tasksAt } from '../tasks/read.js'
import type { Task, TaskBoardOptions } from '../tasks/task.js'
import { type Deed, wasCancelledOverdue } from './cancellation.js'

export type OutcomeOptions = TaskBoardOptions & { firstBlock?: bigint; signal?: AbortSignal }

export type Outcome = {
  /** `paid` is one step's pay. Each of the others comes at most once for a task and a worker. */
  kind: 'completed' | 'rejected' | 'expired' | 'paid'
  task: Task
  worker: Address
  amount: bigint
  /** Completed by the creator's own verdict, not by its silence or a reviewer. */
  accepted: boolean
  transactionHash: Hash
}

/** The row names only the last worker, so a replaced claimer's part is told from the log. */
function outcomesOf(task: Task, deeds: readonly Deed[], cancelledOverdue: boolean): Outcome[] {
  const outcomes: Outcome[] = []
  let worker: Address | undefined
  let rejections: Deed[] = []
  let underRejection = false

  function note(kind: Outcome['kind'], { action, transactionHash }: Deed, amount = 0n): void {
    if (worker) outcomes.push({ kind, task, worker, amount, accepted: action === 'accept', transactionHash })
  }
  function leave(): void {
    const last = rejections.at(-1)
    if (last) note('rejected', last)
    rejections = []
  }

  for (const deed of deeds) {
    const { action, by, step } = deed
    if (action === 'claim' && worker) {
      note('expired', deed)
      leave()
    }
    if (action === 'claim' || action === 'plan' || action === 'submit') worker = by
    if (action === 'reject') rejections.push(deed)
    if (action === 'accept' || action === 'award' || action === 'settle') {
      if (underRejection) rejections.pop()
      note('paid', deed, task.steps[step]?.share)
      if (step === task.steps.length - 1) note('completed', deed)
    }
    if (action === 'expire' || (action === 'cancel' && cancelledOverdue)) note('expired', deed)
    if (action !== 'ask-cancel') underRejection = action === 'reject' || action === 'dispute'
  }
  leave()
  return outcomes
}

/** Of every task, as of `head`. An offer that its worker never took has none. */
export async function readOutcomes(client: Client, options: OutcomeOptions, head: Head): Promise<Outcome[]> {
  const address = requireAddress(options, 'tasks')
  const tasks = await tasksAt(client, options, head)
  if (tasks.length === 0) return []

  const deeds = new Map<Hex, Deed[]>(tasks.map(({ taskId }) => [taskId, []]))
  const topics = encodeEventTopics({ abi, eventName: 'Acted' })
  const scan = { address, topics, from: options.firstBlock, to: head.number, signal: options.signal }
  for await (const { value: logs } of scanLogs(client, scan)) {
    // Read by position: viem's decoder hashes the event's signature again for each log.
    for (const { topics, data, transactionHash, blockNumber } of logs) {
      const [, id, by] = topics as [Hex, Hex, Hex]
      deeds.get(slice(id, 0, 16))?.push({
        action: ACTIONS[hexToNumber(slice(data, 0, 32))] as Deed['action'],
        step: hexToNumber(slice(data, 32, 64)),
        by: getAddress(slice(by, 12)),
        transactionHash,
        block: Number(blockNumber),
      })
    }
  }
  const outcomes: Outcome[] = []
  for (const task of tasks) {
    const own = deeds.get(task.taskId)
    if (own?.[0]?.action !== 'create')
      throw new UnavailableError(
        'NO_LOGS',
        `The RPC does not have the logs of task ${task.taskId}. Use an endpoint that keeps old blocks.`,
      )
    outcomes.push(...outcomesOf(task, own, await wasCancelledOverdue(client, task, own)))
  }
  return outcomes
}
