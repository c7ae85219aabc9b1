// Imports the MCP server's files of humreg 0.2: the operator's approvals, and the notes of calls to `task_create`.

import * as z from 'zod'
import { addForeignSend } from '../../foundation/chain/stored-sends.js'
import { parseFormat } from '../../foundation/json/format.js'
import { hexSchema } from '../../foundation/json/schema.js'
import { textOf } from '../../foundation/platform/node/bytes.js'
import { joinPath, listFolder, readFileCapped } from '../../foundation/platform/node/disk.js'
import type { OldFiles } from '../../foundation/store/tables.js'
import { unixNow } from '../../foundation/text/duration.js'

const version = z.literal(1)
const askedSchema = z.object({ version, messageId: z.string(), operator: z.string(), expiresAt: z.int() })
const attemptSchema = z.object({
  version,
  at: z.int(),
  outlayId: z.string(),
  transactionHash: hexSchema(32).nullable(),
  /** Null until the outcome was known. */
  taskId: hexSchema().nullable(),
})

/** An attempt of unknown outcome counted as pending for this many seconds. */
const UNSEEN_SECONDS = 3600

async function parseFile<Schema extends z.ZodType>(schema: Schema, path: string): Promise<z.output<Schema>> {
  return parseFormat(schema, await readFileCapped(path, 4096), {
    code: 'BAD_STATE',
    what: path,
    mend: 'Restore it from a backup, or remove it.',
  })
}

/** approvals/AGENT/asked/SUBJECT is a question, and approvals/AGENT/answers/MESSAGE its answer. */
export const OLD_APPROVALS: OldFiles = {
  folder: 'approvals',
  depth: 2,
  async read({ sql, folder, isNew }) {
    for (const agent of (await listFolder(folder)).filter((name) => /^\w{64}$/.test(name))) {
      const asked = joinPath(folder, agent, 'asked')
      for (const subject of (await listFolder(asked)).filter((name) => /^0x\w{64}$/.test(name))) {
        const { messageId, operator, expiresAt } = await parseFile(askedSchema, joinPath(asked, subject))
        if (await isNew(`asked ${messageId}`))
          await sql.run('insert into approvals values ($1, $2, $3, $4, 0) on conflict do nothing', [
            `${agent} ${subject}`,
            messageId,
            operator,
            expiresAt,
          ])
      }

      const answers = joinPath(folder, agent, 'answers')
      for (const messageId of await listFolder(answers)) {
        if (!(await isNew(`answer ${messageId}`))) continue
        const answer = textOf(await readFileCapped(joinPath(answers, messageId), 1024))
        await sql.run('insert into approval_answers values ($1, $2, $3) on conflict do nothing', [
          messageId,
          answer,
          unixNow(),
        ])
      }
    }
  },
}

/** task-attempts/NAME.json is one call, by the name that its transaction has now. */
export const OLD_TASK_ATTEMPTS: OldFiles = {
  folder: 'task-attempts',
  depth: 1,
  async read({ sql, folder, isNew }) {
    for (const file of (await listFolder(folder)).filter((name) => /^\w{64}\.json$/.test(name))) {
      const { at, outlayId, transactionHash, taskId } = await parseFile(attemptSchema, joinPath(folder, file))
      if (!(await isNew(`${file} ${at}`))) continue
      await addForeignSend(sql, {
        account: '',
        name: `0x${file.slice(0, 64)}`,
        hashes: transactionHash ? [transactionHash] : [],
        at: at * 1000,
        doubtUntil: (at + UNSEEN_SECONDS) * 1000,
        isMined: Boolean(taskId && transactionHash),
        note: JSON.stringify({ outlay: JSON.stringify([outlayId]) }),
      })
    }
  },
}
