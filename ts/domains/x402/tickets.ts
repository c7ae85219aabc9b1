// A payment is noted on disk from before it is signed until its answer has been read, so a retry finds and reuses it.

import type { Hex } from 'viem'
import * as z from 'zod'
import { createOnce, joinPath, listFolder, readIfThere, removeFile } from '#platform/disk'
import { tryTurn } from '#platform/turn'
import { parseFormat } from '../../foundation/json/format.js'
import { hexSchema } from '../../foundation/json/schema.js'
import { randomHex } from '../../foundation/text/hex.js'
import { SCHEMES } from './wire.js'

const ticketSchema = z.object({
  version: z.literal(1),
  scheme: z.enum(SCHEMES),
  /** For `exact` the authorization's, and for a channel the turn's. */
  nonce: hexSchema(),
  secret: hexSchema(16),
  /** Its voucher is that of this turn or a later one, if it was signed at all. */
  channel: z.object({ channelId: hexSchema(32), index: z.int() }).optional(),
})
export type TicketData = Omit<z.infer<typeof ticketSchema>, 'version'>

/** `release` leaves it for a later try, and `discard` ends it. */
export type Ticket = TicketData & { isResumed: boolean; release(): void; discard(): Promise<void> }

const ticketOf = (path: string, data: TicketData, isResumed: boolean, release: () => void): Ticket => ({
  ...data,
  isResumed,
  release,
  discard: () => removeFile(path).finally(release),
})

/** A ticket for this purchase that no running request holds. */
export async function resumeTicket(folder: string, purchase: Hex): Promise<Ticket | undefined> {
  for (const name of (await listFolder(joinPath(folder, 'tickets'))).filter((one) => one.startsWith(purchase))) {
    const path = joinPath(folder, 'tickets', name)
    const release = tryTurn(joinPath(folder, 'turns', name))
    const bytes = release && (await readIfThere(path, 4096))
    if (release && bytes)
      return ticketOf(
        path,
        parseFormat(ticketSchema, bytes, { code: 'BAD_STATE', what: path, mend: 'Remove it.' }),
        true,
        release,
      )
    release?.()
  }
  return undefined
}

export async function newTicket(folder: string, purchase: Hex, data: Omit<TicketData, 'secret'>): Promise<Ticket> {
  const [name, whole] = [`${purchase}-${randomHex(8)}`, { ...data, secret: randomHex(16) }]
  const path = joinPath(folder, 'tickets', name)
  const ticket = ticketOf(path, whole, false, tryTurn(joinPath(folder, 'turns', name)) as () => void)
  await createOnce(path, JSON.stringify({ version: 1, ...whole })).catch((error) => {
    ticket.release()
    throw error
  })
  return ticket
}
