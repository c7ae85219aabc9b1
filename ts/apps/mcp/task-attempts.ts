// Clients send a call again when its answer is late or lost. A note on disk keeps that from locking a task's pay twice.

import { type Address, type Client, type Hex, isAddressEqual } from 'viem'
import { getTransactionCount } from 'viem/actions'
import * as z from 'zod'
import { requireAddress } from '../../domains/subnet/contracts.js'
import { getAllTasks } from '../../domains/tasks/read.js'
import { getTask, type Task, type TaskBoardOptions } from '../../domains/tasks/task.js'
import type { TaskWriteResult } from '../../domains/tasks/transact.js'
import { accountOf } from '../../foundation/chain/account.js'
import { rpc } from '../../foundation/chain/failure.js'
import { chainIdOf, read } from '../../foundation/chain/read.js'
import { RefusedError, UnavailableError } from '../../foundation/errors.js'
import { parseFormat } from '../../foundation/json/format.js'
import { stringifyJson } from '../../foundation/json/stringify.js'
import { joinPath, readIfThere, removeFile, writeFileAtomic } from '../../foundation/platform/node/disk.js'
import { unixNow } from '../../foundation/text/duration.js'
import { randomHex } from '../../foundation/text/hex.js'
import { hashOf } from '../../foundation/text/keccak.js'
import { inTurn } from '../../foundation/turns.js'
import { taskBoardAbi as abi } from '../../generated/TaskBoard.js'

const REMEMBERED_SECONDS = 3600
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
  transactionHash: hex.nullable(),
  /** Null until the outcome is known, and such a note never lapses. */
  taskId: hex.nullable(),
})
type Note = z.infer<typeof noteSchema>

export type Attempt = {
  /** The same for each try of one task, so that the budget counts it once. */
  outlayId: string
  /** To be awaited before anything is sent. */
  begin(task: { worker: Address | null; specHash: Hex }): Promise<void>
  onTransaction(hash: Hex): void
  /** Where the money surely did not move. */
  forget(): Promise<void>
}

/** `subject` is the hash of the call. */
type Call = TaskBoardOptions & { stateDir: string; subject: Hex; amount: bigint }

async function mayStillLand(client: Client, { at, transactionHash }: Note): Promise<boolean> {
  const { address } = accountOf(client)
  const mined = await rpc(getTransactionCount(client, { address }))
  if ((await rpc(getTransactionCount(client, { address, blockTag: 'pending' }))) > mined) return true
  // Many hosted nodes show nothing of their pool.
  if (!transactionHash || at + REMEMBERED_SECONDS <= unixNow()) return false
  return !(await rpc(client.request({ method: 'eth_getTransactionReceipt', params: [transactionHash] })))?.blockNumber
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
  const task = (await getAllTasks(client, call))
    .slice(note.count)
    .find(
      ({ creator, specHash, amount, worker, hold }) =>
        isAddressEqual(creator, accountOf(client).address) &&
        specHash === note.specHash &&
        amount === call.amount &&
        (note.worker ? worker && isAddressEqual(worker, note.worker) : hold !== null),
    )
  if (task || !waiting) return task
  throw new UnavailableError(
    'TASK_PENDING',
    'An earlier try of this call may still be waiting for a block, so nothing new was sent. Make the very same call again later.',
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
          note = { version: 1, at: unixNow(), outlayId, count, ...terms, transactionHash: null, taskId: null }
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
