// A limit on what an account commits within any stretch of time, kept on disk and shared by all who use that folder.

import type { Address, Client } from 'viem'
import { zeroAddress } from 'viem'
import * as z from 'zod'
import { joinPath, readIfThere, writeFileAtomic } from '#platform/disk'
import { accountOf } from '../../foundation/chain/account.js'
import { formatAmount } from '../../foundation/chain/amount.js'
import { chainIdOf } from '../../foundation/chain/read.js'
import { getUnit } from '../../foundation/chain/token.js'
import { InputError, RefusedError } from '../../foundation/errors.js'
import { parseFormat } from '../../foundation/json/format.js'
import { stringifyJson } from '../../foundation/json/stringify.js'
import { formatDuration, unixNow } from '../../foundation/text/duration.js'
import { randomHex } from '../../foundation/text/hex.js'
import { inTurn } from '../../foundation/turns.js'
import { larger } from './prices.js'

/** `amount` is in the token's smallest units, and `period` in seconds. The default token is the native coin. */
export type BudgetTerms = { amount: bigint; period: number; token?: Address }

/**
 * Prices with a `pot` are paid out of the deposits with that pot, and so are not counted twice. An outlay with the `id` of
 * an earlier one takes its place, and counts anew from this moment.
 */
export type Outlay = { amount: bigint; kind: 'price' | 'deposit'; pot?: string; id?: string }

export type Budget = {
  left(): Promise<bigint>
  /** Throws `OVER_BUDGET`, or notes the outlay durably and gives the function that takes it back. */
  spend(outlay: Outlay): Promise<() => Promise<void>>
}

const entrySchema = z.object({
  id: z.string(),
  at: z.int(),
  amount: z.coerce.bigint(),
  kind: z.enum(['price', 'deposit']),
  pot: z.string().optional(),
})
const fileSchema = z.object({ version: z.literal(1), longest: z.int(), entries: z.array(entrySchema) })
type BudgetEntry = z.infer<typeof entrySchema>

function totalOf(entries: readonly BudgetEntry[]): bigint {
  const pots = new Map<string, Record<Outlay['kind'], bigint>>()
  for (const { id, pot = id, kind, amount } of entries) {
    const sums = pots.get(pot) ?? { price: 0n, deposit: 0n }
    pots.set(pot, { ...sums, [kind]: sums[kind] + amount })
  }
  return [...pots.values()].reduce((sum, { price, deposit }) => sum + larger(price, deposit), 0n)
}

export function openBudget(
  client: Client,
  stateDir: string,
  { amount: limit, period, token = zeroAddress }: BudgetTerms,
): Budget {
  if (!(limit >= 0n && period > 0))
    throw new InputError('BAD_BUDGET', 'A budget is an amount for a period, such as 5/day.')
  const pathOf = async (): Promise<string> =>
    joinPath(stateDir, 'budgets', `${await chainIdOf(client)}-${accountOf(client).address}-${token}.json`.toLowerCase())
  const within = (entries: BudgetEntry[], seconds: number): BudgetEntry[] =>
    entries.filter(({ at }) => at + seconds > unixNow())

  async function load(path: string): Promise<z.infer<typeof fileSchema>> {
    const bytes = await readIfThere(path, 256 * 1024 * 1024)
    return bytes
      ? parseFormat(fileSchema, bytes, {
          code: 'BAD_STATE',
          what: path,
          mend: 'Nothing is spent until its operator mends or removes it.',
        })
      : { version: 1, longest: 0, entries: [] }
  }

  /** A server with a short period must not forget what one with a longer still counts. */
  async function change(edit: (entries: BudgetEntry[]) => Promise<BudgetEntry[]>): Promise<void> {
    const path = await pathOf()
    await inTurn(path, async () => {
      const file = await load(path)
      const longest = Math.max(file.longest, period)
      await writeFileAtomic(
        path,
        stringifyJson({ version: 1, longest, entries: await edit(within(file.entries, longest)) }),
        { mode: 0o600 },
      )
    })
  }

  function leftAfter(entries: BudgetEntry[]): bigint {
    const spent = totalOf(within(entries, period))
    return spent < limit ? limit - spent : 0n
  }

  return {
    left: async () => leftAfter((await load(await pathOf())).entries),
    async spend(outlay) {
      const { id = randomHex(8), amount, kind, pot } = outlay
      await change(async (entries) => {
        const after = [...entries.filter((entry) => entry.id !== id), { id, at: unixNow(), amount, kind, pot }]
        if (totalOf(within(after, period)) <= limit) return after
        const unit = await getUnit(client, { token })
        throw new RefusedError(
          'OVER_BUDGET',
          `A ${kind} of ${formatAmount(amount, unit)} is over the ${formatAmount(leftAfter(entries), unit)} that is left of the budget for ${formatDuration(period)}. Wait, or tell the operator, who alone can raise it.`,
        )
      })
      return () => change(async (entries) => entries.filter((entry) => entry.id !== id))
    },
  }
}
