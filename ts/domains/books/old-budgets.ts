// Imports what humreg 0.2 counted against budgets, from budgets/CHAIN-ACCOUNT-TOKEN.json in the state folder.

import * as z from 'zod'
import { joinPath, listFolder, readFileCapped } from '#platform/disk'
import { parseFormat } from '../../foundation/json/format.js'
import type { OldFiles } from '../../foundation/store/tables.js'

const entrySchema = z.object({
  id: z.string(),
  at: z.int(),
  amount: z.coerce.bigint(),
  kind: z.enum(['price', 'deposit']),
  pot: z.string().optional(),
})
const fileSchema = z.object({ version: z.literal(1), longest: z.int(), entries: z.array(entrySchema) })
const MAX_FILE_BYTES = 256 * 1024 * 1024

export const OLD_BUDGETS: OldFiles = {
  folder: 'budgets',
  depth: 1,
  async read({ sql, folder, isNew }) {
    for (const file of (await listFolder(folder)).filter((name) => /^\d+(-0x\w{40}){2}\.json$/.test(name))) {
      const name = file.slice(0, -'.json'.length)
      const path = joinPath(folder, file)
      const about = {
        code: 'BAD_STATE',
        what: path,
        mend: 'Nothing is spent until its operator restores or removes it.',
      }
      const { longest, entries } = parseFormat(fileSchema, await readFileCapped(path, MAX_FILE_BYTES), about)

      await sql.run(
        'insert into budgets values ($1, $2) on conflict (name) do update set longest_period = $2 where budgets.longest_period < $2',
        [name, longest],
      )
      for (const { id, at, amount, kind, pot } of entries) {
        if (!(await isNew(`${name} ${id} ${at}`))) continue
        await sql.run(
          'insert into outlays values ($1, $2, $3, $4, $5, $6) on conflict (budget, slot) do update set at = $3, amount = $4',
          [name, id, at, amount, kind, pot],
        )
      }
    }
  },
}
