// A ledger is one payer's transcript in one channel: a folder with a journal, which has a record for each turn. Each has
// the tree's peaks, so a turn needs only the one before it.
//
// Up to version 2, each turn was a file, named by its number. The journal goes on from those. In the place of its first
// turn stands a file of version 3, at which an older humreg stops.

import type { Address, Hex } from 'viem'
import * as z from 'zod'
import { createOnce, exists, joinPath, readFileCapped, syncFolder, writeFileAtomic } from '#platform/disk'
import { appendRecord, createJournal, type JournalRecord, lastRecord, readRecord } from '#platform/journal'
import { InputError, RefusedError, systemCodeOf } from '../../foundation/errors.js'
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
  voucher: voucherSchema.optional(),
  peaks: z.array(hexSchema(32)),
  sealed: z.literal(true).optional(),
  refused: z.object({ accepted: voucherSchema.optional() }).optional(),
})
const fileSchema = z.discriminatedUnion('version', [
  entrySchema.extend({ version: z.literal([1, 2]) }),
  z.object({ version: z.literal(3) }),
])
const about = (what: string): Parameters<typeof parseFormat>[2] => ({
  code: 'BAD_LEDGER',
  what,
  mend: 'Restore it from a backup.',
})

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
  `${ledgersOf(stateDir, ref, party, role)}/${ref.channelId}`

const pathOf = (ledger: string, index: number): string => joinPath(ledger, `${index}.json`)

const journalOf = (ledger: string): string => `${ledger}/turns.log`

/** Undefined for the file that marks where the journal starts. */
async function readTurnFile(ledger: string, index: number): Promise<Entry | undefined> {
  const path = pathOf(ledger, index)
  const { version, ...entry } = parseFormat(fileSchema, await readFileCapped(path, 256 * 1024), about(path), 3)
  return version === 3 ? undefined : (entry as Entry)
}

function entryOf(ledger: string, { number, json, isOwn }: JournalRecord): Entry {
  return isOwn ? JSON.parse(json) : parseFormat(entrySchema, json, about(`Turn ${number} in ${journalOf(ledger)}`))
}

const journalLost = (ledger: string): InputError =>
  new InputError('BAD_LEDGER', `${journalOf(ledger)} is missing, or has lost turns. Restore it from a backup.`)

export async function readEntry(ledger: string, index: number): Promise<Entry> {
  const record = await readRecord(journalOf(ledger), index)
  const entry = record ? entryOf(ledger, record) : await readTurnFile(ledger, index)
  if (!entry) throw journalLost(ledger)
  return entry
}

/** Found by bisection, since listing the folder would cost more with every turn. */
function countFiles(ledger: string): number {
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
  const record = await lastRecord(journalOf(ledger))
  if (record) return entryOf(ledger, record)
  const files = countFiles(ledger)
  const entry = files ? await readTurnFile(ledger, files - 1) : undefined
  if (files && !entry && !exists(journalOf(ledger))) throw journalLost(ledger)
  return entry ?? (files > 1 ? readEntry(ledger, files - 2) : { peaks: [] })
}

export const turnsIn = (entry: Entry): number => entry.voucher?.length ?? 0

/** The newest voucher that counts. */
export const bestOf = ({ voucher, refused }: Entry): Voucher | undefined => (refused ? refused.accepted : voucher)

/** A refused voucher waits beside the ledger: it may be offered again, or a later one may build on it. */
export function setAside(ledger: string, entry: Entry): Promise<void> {
  const path = pathOf(joinPath(ledger, 'refused'), turnsIn(entry) - 1)
  return writeFileAtomic(path, JSON.stringify({ ...entry, version: 1 }), { mode: 0o600 })
}

export function readAside(ledger: string, index: number): Promise<Entry | undefined> {
  return readTurnFile(joinPath(ledger, 'refused'), index).catch((error) => {
    if (systemCodeOf(error) !== 'NO_FILE') throw error
    return undefined
  })
}

/** Whether `tally` is that of a voucher which was refused here. */
export async function isRefused(ledger: string, tally: Tally): Promise<boolean> {
  const voucher = tally.length ? (await readAside(ledger, tally.length - 1))?.voucher : undefined
  return voucher !== undefined && isSameTally(voucher, tally)
}

/** False where an older humreg has stored that turn meanwhile. */
async function startJournal(ledger: string, index: number): Promise<boolean> {
  if (exists(pathOf(ledger, index))) {
    if (await readTurnFile(ledger, index)) return false
    // Whoever made them may have died before this.
    await syncFolder(ledger)
    return true
  }
  createJournal(journalOf(ledger))
  return (await createOnce(pathOf(ledger, index), '{"version":3}')) || startJournal(ledger, index)
}

/** Stores the entry that follows `last`, durably. False means that another was stored first. */
export function append(ledger: string, last: Entry, entry: Entry): Promise<boolean> {
  if (last.sealed)
    throw new RefusedError(
      'CHANNEL_CLOSING',
      'You have agreed to close this channel, so it takes no more turns. Open a new one.',
    )
  const index = turnsIn(last)
  return appendRecord(journalOf(ledger), index, JSON.stringify(entry), () => startJournal(ledger, index))
}

/** Ends the ledger, so that no turn can slip in behind a signature that closes the channel. Gives its last entry. */
export async function seal(ledger: string): Promise<Entry> {
  for (;;) {
    const last = await lastEntry(ledger)
    if (last.sealed || (await append(ledger, last, { ...last, sealed: true }))) return last
  }
}
