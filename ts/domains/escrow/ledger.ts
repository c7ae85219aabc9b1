// A ledger is one payer's transcript in one channel: a folder with a file per turn. A file is made only if its
// number is free, so processes need no lock. Each has the tree's peaks, so a turn needs only the one before it.

import type { Address, Hex } from 'viem'
import * as z from 'zod'
import { createOnce, exists, joinPath, readFileCapped, writeFileAtomic } from '#platform/disk'
import { RefusedError, systemCodeOf } from '../../foundation/errors.js'
import { parseFormat } from '../../foundation/json/format.js'
import { hexSchema } from '../../foundation/json/schema.js'
import { type ChannelRef, isSameTally, type Tally, type Voucher, voucherSchema } from './voucher.js'

/**
 * An entry that is `sealed` repeats the last one, if any, and ends the ledger. One that is `refused` is a turn that the
 * payee passed over, and has the last voucher that it did accept.
 */
export type Entry = { voucher?: Voucher; peaks: Hex[]; sealed?: true; refused?: { accepted?: Voucher } }
export type Role = 'paid' | 'accepted'

const entrySchema = z.object({
  version: z.literal([1, 2]),
  voucher: voucherSchema.optional(),
  peaks: z.array(hexSchema(32)),
  sealed: z.literal(true).optional(),
  refused: z.object({ accepted: voucherSchema.optional() }).optional(),
})

/** A reader of version 1 would take a refused voucher for an accepted one, so only those entries are version 2. */
const formatEntry = (entry: Entry): string => JSON.stringify({ ...entry, version: entry.refused ? 2 : 1 })

/** The folder with a ledger for each channel in which `party` has that role. */
export function ledgersOf(
  stateDir: string,
  { chainId, escrow }: Omit<ChannelRef, 'channelId'>,
  party: Address,
  role: Role,
): string {
  return joinPath(stateDir, 'escrow', `${chainId}-${escrow}-${party}`.toLowerCase(), role)
}

export const ledgerOf = (stateDir: string, ref: ChannelRef, party: Address, role: Role): string =>
  joinPath(ledgersOf(stateDir, ref, party, role), ref.channelId)

const pathOf = (ledger: string, index: number): string => joinPath(ledger, `${index}.json`)

export async function readEntry(ledger: string, index: number): Promise<Entry> {
  const path = pathOf(ledger, index)
  return parseFormat(
    entrySchema,
    await readFileCapped(path, 256 * 1024),
    {
      code: 'BAD_LEDGER',
      what: path,
      mend: 'Restore it from a backup.',
    },
    2,
  )
}

/** Found by bisection, since listing the folder would cost more with every turn. */
function sizeOf(ledger: string): number {
  const has = (index: number): boolean => exists(pathOf(ledger, index))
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

/** The newest voucher that counts. */
export const bestOf = ({ voucher, refused }: Entry): Voucher | undefined => (refused ? refused.accepted : voucher)

/** A refused voucher waits beside the ledger: it may be offered again, or a later one may build on it. */
export function setAside(ledger: string, entry: Entry): Promise<void> {
  return writeFileAtomic(pathOf(joinPath(ledger, 'refused'), turnsIn(entry) - 1), formatEntry(entry), { mode: 0o600 })
}

export function readAside(ledger: string, index: number): Promise<Entry | undefined> {
  return readEntry(joinPath(ledger, 'refused'), index).catch((error) => {
    if (systemCodeOf(error) !== 'NO_FILE') throw error
    return undefined
  })
}

/** Whether `tally` is that of a voucher which was refused here. */
export async function isRefused(ledger: string, tally: Tally): Promise<boolean> {
  const voucher = tally.length ? (await readAside(ledger, tally.length - 1))?.voucher : undefined
  return voucher !== undefined && isSameTally(voucher, tally)
}

/** Stores the entry that follows `last`, durably. False means that another was stored first. */
export function append(ledger: string, last: Entry, entry: Entry): Promise<boolean> {
  if (last.sealed)
    throw new RefusedError(
      'CHANNEL_CLOSING',
      'You have agreed to close this channel, so it takes no more turns. Open a new one.',
    )
  return createOnce(pathOf(ledger, turnsIn(last)), formatEntry(entry))
}

/** Ends the ledger, so that no turn can slip in behind a signature that closes the channel. Gives its last entry. */
export async function seal(ledger: string): Promise<Entry> {
  for (;;) {
    const last = await lastEntry(ledger)
    if (last.sealed || (await append(ledger, last, { ...last, sealed: true }))) return last
  }
}
