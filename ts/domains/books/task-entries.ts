// The statement's entries for tasks, all from the chain.

import type { Address } from 'viem'
import { getTaskHistory, type TaskEvent } from '../tasks/history.js'
import { tasksAt } from '../tasks/read.js'
import { getTaskCredit, type Task } from '../tasks/task.js'
import { type Books, type EntryKind, emptySection, readEach, type Section } from './entries.js'

type TaskSources = { tasks: Address; firstBlock?: bigint }

const OVER = ['completed', 'cancelled', 'expired']

/** The money that an event moved for the account, if any. Only a task's last worker can have been paid. */
function movedBy(
  { action, step }: TaskEvent,
  task: Task,
  address: Address,
): { kind: EntryKind; amount: bigint } | undefined {
  const isCreator = task.creator === address
  if (action === 'accept' || action === 'award' || action === 'settle')
    return { kind: isCreator ? 'task-payment' : 'task-income', amount: task.steps[step]?.share ?? 0n }
  if (isCreator && action === 'create') return { kind: 'task-deposit', amount: task.amount }
  if (isCreator && (action === 'cancel' || action === 'expire'))
    return { kind: 'task-refund', amount: task.amount - task.paid }
  return undefined
}

async function addTask(
  section: Section,
  { client, address, timeOfBlock }: Books,
  sources: TaskSources,
  taskId: string,
): Promise<void> {
  const { events, ...task } = await getTaskHistory(client, { ...sources, taskId })
  const { token, creator, worker } = task
  const party = creator === address ? worker : creator
  for (const event of events) {
    const moved = movedBy(event, task, address)
    if (!moved?.amount && event.by !== address) continue
    const time = await timeOfBlock(event.blockNumber)
    if (event.by === address) section.transactions.set(event.transactionHash, time)
    if (moved?.amount)
      section.entries.push({ ...moved, time, party, token, about: task.taskId, transaction: event.transactionHash })
  }
  if (creator === address && !OVER.includes(task.status))
    section.standings.push({ token, unclaimed: 0n, locked: task.amount - task.paid })
}

export async function taskEntries(books: Books, sources: TaskSources): Promise<Section> {
  const { client, address, head } = books
  const section = emptySection()
  const own = (await tasksAt(client, sources, head)).filter(
    ({ creator, worker, taken }) => creator === address || (worker === address && taken),
  )
  await readEach(own, ({ taskId }) => addTask(section, books, sources, taskId))

  // A payout that failed waits at the board.
  await readEach(new Set(own.map(({ token }) => token)), async (token) => {
    section.standings.push({
      token,
      unclaimed: await getTaskCredit(client, { ...sources, party: address, token }),
      locked: 0n,
    })
  })
  return section
}
