// Clients send a call again when its answer is late or lost. A note on disk keeps that from locking a task's pay twice.

import { type Address, type Client, type Hex, zeroAddress } from 'viem'
import * as z from 'zod'
import { requireAddress } from '../../domains/subnet/contracts.js'
import type { CreateTaskOptions } from '../../domains/tasks/create.js'
import { getAllTasks } from '../../domains/tasks/read.js'
import { getTask, type Task, type TaskBoardOptions } from '../../domains/tasks/task.js'
import type { TaskWriteResult } from '../../domains/tasks/transact.js'
import { accountOf } from '../../foundation/chain/account.js'
import { chainIdOf, expiryClock, read } from '../../foundation/chain/read.js'
import { hasWaiting } from '../../foundation/chain/send.js'
import { RefusedError, UnavailableError } from '../../foundation/errors.js'
import { parseFormat } from '../../foundation/json/format.js'
import { stringifyJson } from '../../foundation/json/stringify.js'
import { joinPath, readIfThere, removeFile, writeFileAtomic } from '../../foundation/platform/node/disk.js'
import { formatTime, unixNow } from '../../foundation/text/duration.js'
import { randomHex } from '../../foundation/text/hex.js'
import { hashOf } from '../../foundation/text/keccak.js'
import { inTurn } from '../../foundation/turns.js'
import { taskBoardAbi as abi } from '../../generated/TaskBoard.js'

const REMEMBERED_SECONDS = 3600
/** The task's deadline is set a moment after the note's, from another look at the clock. */
const DEADLINE_SLACK = 300
const ANOTHER = 'For another task on the same terms, change the title.'

const hex = z.templateLiteral(['0x', z.string()])
const noteSchema = z.object({
  version: z.literal(1),
  at: z.int(),
  outlayId: z.string(),
  /** How many tasks the board had before. */
  count: z.int(),
  specHash: hex,
  worker: hex.nullable(),
  reviewer: hex.nullable(),
  review: z.int(),
  deadline: z.int(),
  transactionHash: hex.nullable(),
  /** Null until the outcome is known, and such a note never lapses. */
  taskId: hex.nullable(),
})
type Note = z.infer<typeof noteSchema>

export type Attempt = {
  /** The same for each try of one task, so that the budget counts it once. */
  outlayId: string
  /** To be awaited before anything is sent. */
  begin: NonNullable<CreateTaskOptions['approve']>
  onTransaction(hash: Hex): void
  /** Where the money surely did not move. */
  forget(): Promise<void>
}

/** `subject` is the hash of the call. */
type Call = TaskBoardOptions & { stateDir: string; subject: Hex; amount: bigint; token?: Address; deadlineIn: number }

/** A node may hide its pool, or lag, so for an hour its silence shows nothing. */
const mayStillLand = async (client: Client, { at }: Note): Promise<boolean> =>
  unixNow() < at + REMEMBERED_SECONDS || (await hasWaiting(client))

const same = (a: Address | null, b: Address | null): boolean => a?.toLowerCase() === b?.toLowerCase()

function fits(task: Task, creator: Address, { amount, token = zeroAddress }: Call, note: Note): boolean {
  return (
    same(task.creator, creator) &&
    task.specHash === note.specHash &&
    task.amount === amount &&
    same(task.token, token) &&
    (note.worker ? same(task.worker, note.worker) : task.hold !== null) &&
    same(task.reviewer, note.reviewer) &&
    task.review === note.review &&
    Math.abs(task.deadline - note.deadline) <= DEADLINE_SLACK
  )
}

/** The task that the noted try made, if it made one. */
async function madeBy(client: Client, call: Call, note: Note): Promise<Task | undefined> {
  const { taskId } = note
  if (taskId)
    return getTask(client, { ...call, taskId }).catch((cause) => {
      if (!(cause instanceof RefusedError)) throw cause
      const message = `This call made the task ${taskId}, which the chain does not show now. Call again later. ${ANOTHER}`
      throw new UnavailableError('TASK_PENDING', message, { cause })
    })

  // In this order, so that a block between the two reads can't hide the task from both.
  const waiting = await mayStillLand(client, note)
  const tasks = (await getAllTasks(client, call)).slice(note.count)
  const task = tasks.find((one) => fits(one, accountOf(client).address, call, note))
  if (task || !waiting) return task
  throw new UnavailableError(
    'TASK_PENDING',
    `An earlier try of this call may still be waiting for a block, so nothing new was sent. Make the very same call again later. If that try was lost, a new one is made from ${formatTime(note.at + REMEMBERED_SECONDS)}.`,
  )
}

/** Runs `create`, unless the same call has made its task already. */
export async function createTaskOnce(
  client: Client,
  call: Call,
  create: (attempt: Attempt) => Promise<TaskWriteResult>,
): Promise<Partial<TaskWriteResult> & { repeated: boolean }> {
  const board = requireAddress(call, 'tasks')
  const name = hashOf(`${await chainIdOf(client)} ${board} ${accountOf(client).address} ${call.subject}`.toLowerCase())
  const path = joinPath(call.stateDir, 'task-attempts', `${name.slice(2)}.json`)
  const save = (note: Note): Promise<void> => writeFileAtomic(path, stringifyJson(note), { mode: 0o600 })

  return inTurn(path, async () => {
    const bytes = await readIfThere(path, 4096)
    const mend = 'Look in `tasks` for what it made, and have the operator remove it.'
    const stored = bytes && parseFormat(noteSchema, bytes, { code: 'BAD_STATE', what: path, mend })
    const earlier = stored?.taskId && stored.at + REMEMBERED_SECONDS <= unixNow() ? undefined : stored
    const task = earlier && (await madeBy(client, call, earlier))
    if (earlier && task) {
      const { taskId, status } = task
      const warnings = [`An earlier call made this task, and nothing more was locked. ${ANOTHER}`]
      if (!earlier.taskId) {
        await save({ ...earlier, at: unixNow(), taskId })
        if (task.worker)
          warnings.push(`The worker may not have been told.${task.private ? ' Use share of `task_act`.' : ''}`)
      }
      return { taskId, status, action: 'create', transactionHash: earlier.transactionHash, warnings, repeated: true }
    }

    const outlayId = earlier?.outlayId ?? randomHex(8)
    let note: Note | undefined
    try {
      const result = await create({
        outlayId,
        async begin(terms) {
          const count = Number(await read(client, { address: board, abi, functionName: 'count' }))
          const deadline = (await expiryClock(client)) + call.deadlineIn
          note = { version: 1, at: unixNow(), outlayId, count, ...terms, deadline, transactionHash: null, taskId: null }
          await save(note)
        },
        onTransaction(transactionHash) {
          note &&= { ...note, transactionHash }
        },
        async forget() {
          note = undefined
          await removeFile(path)
        },
      })
      note &&= { ...note, transactionHash: result.transactionHash, taskId: result.taskId }
      return { ...result, repeated: false }
    } finally {
      // If this fails, the first note stands, and the next try asks the chain.
      if (note) await save({ ...note, at: unixNow() }).catch(() => undefined)
    }
  })
}
