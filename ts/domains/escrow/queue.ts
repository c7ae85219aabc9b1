// Keeps the transactions ahead of a claim moving. They are sent again as they are, and never cancelled.
import type { Client, Hash } from 'viem'
import * as z from 'zod'
import { readIfThere, writeFileAtomic } from '#platform/disk'
import { backlogOf, speedUp, type Waiting } from '../../foundation/chain/backlog.js'
import { detailOf } from '../../foundation/chain/failure.js'
import { quoteFees } from '../../foundation/chain/fees.js'
import { parseFormat } from '../../foundation/json/format.js'
import { hexSchema } from '../../foundation/json/schema.js'
import { excerpt } from '../../foundation/text/printable.js'

export type Queue = {
  /** Notes a transaction on disk, so that a later run can ask the node for it. */
  remember(hash: Hash): Promise<void>
  /** Resolves once all that was remembered is on disk. */
  saved(): Promise<void>
  /** What waits now. */
  look(): Promise<Waiting[]>
  /** Raises the fees of what has waited for two looks, bar `managed`. Gives why something can't be moved, if so. */
  push(backlog: readonly Waiting[], managed: ReadonlySet<Hash>): Promise<string | undefined>
}

const sentSchema = z.object({ version: z.literal(1), hashes: z.array(hexSchema(32)) })
const MAX_REMEMBERED = 64

async function readSent(path: string): Promise<Hash[]> {
  const bytes = await readIfThere(path, 65_536)
  return bytes ? parseFormat(sentSchema, bytes, { code: 'BAD_LEDGER', what: path, mend: 'Remove it.' }).hashes : []
}

/** `path` holds the hashes of the account's newest transactions. It only helps, so its faults go to `onError`. */
export async function openQueue(client: Client, path: string, onError: (error: unknown) => void): Promise<Queue> {
  /** For each hash, in how many looks in a row the node has not shown it as waiting. */
  const unseen = new Map<Hash, number>()
  for (const hash of (await readSent(path).catch(onError)) ?? []) unseen.set(hash, 0)
  let looks = new Map<number, number>()
  let saving = Promise.resolve()

  function remember(hash: Hash): Promise<void> {
    unseen.set(hash, 0)
    saving = saving.then(() =>
      writeFileAtomic(path, JSON.stringify({ version: 1, hashes: [...unseen.keys()].slice(-MAX_REMEMBERED) })).catch(
        onError,
      ),
    )
    return saving
  }

  async function look(): Promise<Waiting[]> {
    const backlog = await backlogOf(client, [...unseen.keys()])
    for (const [hash, count] of unseen) {
      if (backlog.some(({ transaction }) => transaction?.hash === hash)) unseen.set(hash, 0)
      else if (count < 3 || backlog.some(({ transaction }) => !transaction)) unseen.set(hash, count + 1)
      else unseen.delete(hash)
    }
    looks = new Map(backlog.map(({ nonce }) => [nonce, (looks.get(nonce) ?? 0) + 1]))
    return backlog
  }

  async function push(backlog: readonly Waiting[], managed: ReadonlySet<Hash>): Promise<string | undefined> {
    let obstacle: string | undefined
    for (const { nonce, transaction } of backlog) {
      const seen = looks.get(nonce) ?? 0
      if (seen < 2 || (transaction && managed.has(transaction.hash))) continue
      if (!transaction) obstacle ??= `the node does not show the account's transaction with nonce ${nonce}`
      else if (seen % 2 === 0) {
        try {
          const hash = await speedUp(client, transaction, await quoteFees(client))
          if (hash) await remember(hash)
        } catch (error) {
          obstacle ??= `${transaction.hash}, with nonce ${nonce}, can't be sent again (${excerpt(detailOf(error), 120)})`
        }
      }
    }
    return obstacle
  }

  return { remember, saved: () => saving, look, push }
}
