// Imports the sales of humreg 0.2, from sales/CHAIN-SELLER/ in the state folder. Each step of a sale was a file there,
// named by the payment's id: orders/ and settled/ for `exact`, answers/ for what was served, and spent/ once that was pruned.

import type { Hex } from 'viem'
import * as z from 'zod'
import { textOf } from '#platform/bytes'
import { joinPath, listFolder, readIfThere, writtenAt } from '#platform/disk'
import { tryJson } from '../../../foundation/json/parse.js'
import { hexSchema } from '../../../foundation/json/schema.js'
import type { OldFiles, OldImport } from '../../../foundation/store/tables.js'
import { MAX_ANSWER_BYTES } from '../wire/chunks.js'
import { addSale, findSale, type Sale, type SaleKey, type StoredAnswer, storeAnswer } from './sales.js'

const STEPS = ['orders', 'settled', 'answers', 'spent'] as const
const LF = 10

const orderSchema = z.object({ binding: hexSchema(32), block: z.int() })
const headSchema = z.object({
  status: z.int(),
  headers: z.array(z.tuple([z.string(), z.string()])),
  request: hexSchema(32).nullable(),
})

/** The file is a line of JSON, and then the body. A damaged one counts as an answer that is no longer kept. */
function parseAnswer(bytes: Uint8Array): StoredAnswer | undefined {
  const end = bytes.indexOf(LF)
  const parsed = headSchema.safeParse(tryJson(bytes.subarray(0, end))).data
  if (!parsed) return undefined
  const { request, ...head } = parsed
  return { head, bodyHash: request, body: bytes.subarray(end + 1) }
}

async function importSale({ sql }: OldImport, folder: string, key: SaleKey, steps: Set<string>): Promise<void> {
  const pathOf = (step: string): string => joinPath(folder, step, step === 'orders' ? `${key.id}.json` : key.id)
  const read = async (step: string): Promise<Uint8Array | undefined> =>
    steps.has(step) ? readIfThere(pathOf(step), 2 * MAX_ANSWER_BYTES) : undefined
  const timeOf = (step: string): number => Math.round(writtenAt(pathOf(step)) ?? Date.now())

  const order = orderSchema.safeParse(tryJson((await read('orders')) ?? '')).data
  const settled = await read('settled')
  const answerFile = await read('answers')
  const answer = answerFile && parseAnswer(answerFile)
  const wasServed = steps.has('answers') || steps.has('spent')

  // An older humreg may have gone on with a sale after the first import. Whichever got further stands.
  const known = await findSale(sql, key)
  if (known && (['served', 'gone', 'withheld'].includes(known.state) || (known.paid_at && !wasServed))) return
  await sql.run('delete from sales where id = $1 and account = $2', [key.id, key.account])

  let state: Sale['state'] = settled ? 'paid' : 'settling'
  if (wasServed) state = answer ? 'served' : 'gone'
  const at = timeOf([...steps][0] as string)
  await addSale(sql, {
    at,
    scheme: steps.has('orders') ? 'exact' : null,
    ...order,
    ...known,
    ...key,
    state,
    holder: null,
    paid_at: settled || wasServed ? at : null,
    transaction_hash: settled ? textOf(settled) : null,
  })
  if (answer) await storeAnswer(sql, key, answer, timeOf('answers'))
}

export const OLD_SALES: OldFiles = {
  folder: 'sales',
  depth: 2,
  async read(from) {
    for (const account of (await listFolder(from.folder)).filter((name) => /^\d+-0x[0-9a-f]{40}$/.test(name))) {
      const folder = joinPath(from.folder, account)
      const stepsById = new Map<Hex, Set<string>>()
      for (const step of STEPS) {
        for (const name of await listFolder(joinPath(folder, step))) {
          const id = /^(0x[0-9a-f]{64})(\.json)?$/.exec(name)?.[1] as Hex | undefined
          if (id) stepsById.set(id, (stepsById.get(id) ?? new Set()).add(step))
        }
      }
      for (const [id, steps] of stepsById)
        if (await from.isNew(`${account} ${id} ${[...steps]}`)) await importSale(from, folder, { id, account }, steps)
    }
  },
}
