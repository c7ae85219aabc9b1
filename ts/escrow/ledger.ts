// A ledger is one payer's transcript in one channel: a folder with a file per turn. A file is made only if its
// number is free, so processes need no lock. Each has the tree's peaks, so a turn needs only the one before it.
import { statSync } from 'node:fs'
import { join } from 'node:path'
import type { Address, Hex } from 'viem'
import * as z from 'zod'
import { RefusedError } from '../errors.js'
import { parseFormat } from '../json/format.js'
import { hexSchema } from '../json/schema.js'
import { createOnce, readFileCapped } from '../storage/files.js'
import { type ChannelRef, type Voucher, voucherSchema } from './voucher.js'

/** An entry that is `sealed` repeats the last voucher, if any, and ends the ledger. */
export type Entry = { voucher?: Voucher; peaks: Hex[]; sealed?: true }
export type Role = 'paid' | 'accepted'

const entrySchema = z.object({
  version: z.literal(1),
  voucher: voucherSchema.optional(),
  peaks: z.array(hexSchema(32)),
  sealed: z.literal(true).optional(),
})

/** The folder with a ledger for each channel in which `party` has that role. */
export function ledgersOf(
  stateDir: string,
  { chainId, escrow }: Omit<ChannelRef, 'channelId'>,
  party: Address,
  role: Role,
): string {
  return join(stateDir, 'escrow', `${chainId}-${escrow}-${party}`.toLowerCase(), role)
}

export const ledgerOf = (stateDir: string, ref: ChannelRef, party: Address, role: Role): string =>
  join(ledgersOf(stateDir, ref, party, role), ref.channelId)

const pathOf = (ledger: string, index: number): string => join(ledger, `${index}.json`)

export async function readEntry(ledger: string, index: number): Promise<Entry> {
  const path = pathOf(ledger, index)
  return parseFormat(entrySchema, await readFileCapped(path, 256 * 1024), {
    code: 'BAD_LEDGER',
    what: path,
    mend: 'Restore it from a backup.',
  })
}

/** Found by bisection, since listing the folder would cost more with every turn. */
function sizeOf(ledger: string): number {
  const has = (index: number): boolean => statSync(pathOf(ledger, index), { throwIfNoEntry: false }) !== undefined
  let [low, high] = [0, 0]
  while (has(high)) [low, high] = [high + 1, 2 * high + 1]
  while (low < high) {
    const middle = (low + high) >>> 1
    if (has(middle)) low = middle + 1
    else high = middle
  }
  return low
}

export async function lastEntry(ledger: string): Promise<Entry> {
  const size = sizeOf(ledger)
  return size ? readEntry(ledger, size - 1) : { peaks: [] }
}

export const turnsIn = (entry: Entry): number => entry.voucher?.length ?? 0

/** Stores the entry that follows `last`, durably. False means that another was stored first. */
export function append(ledger: string, last: Entry, entry: Entry): Promise<boolean> {
  if (last.sealed)
    throw new RefusedError(
      'CHANNEL_CLOSING',
      'You have agreed to close this channel, so it takes no more turns. Open a new one.',
    )
  return createOnce(pathOf(ledger, turnsIn(last)), JSON.stringify({ version: 1, ...entry }))
}

/** Ends the ledger, so that no turn can slip in behind a signature that closes the channel. Gives its last entry. */
export async function seal(ledger: string): Promise<Entry> {
  for (;;) {
    const last = await lastEntry(ledger)
    if (last.sealed || (await append(ledger, last, { ...last, sealed: true }))) return last
  }
}
