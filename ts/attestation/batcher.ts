import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { Client } from 'viem'
import { requireAddress } from '../chain/deployment.js'
import { chainIdOf } from '../chain/read.js'
import { accountOf } from '../chain/write.js'
import { InputError, systemCodeOf } from '../errors.js'
import { listFolder, readFileCapped, writeFileAtomic } from '../storage/files.js'
import { callKeyOf, parseReceipt, type Receipt, requireOwnSubnet } from './receipt.js'
import { type AnchoredReceipt, anchorChecked, requireOwnSignature } from './record.js'
import { MAX_RECEIPT_BYTES, type SignerOptions, signerFolder } from './sign.js'

export type BatcherOptions = Pick<SignerOptions, 'attestations' | 'stateDir'> & {
  /** Anchor once this many wait. The default is 1,000. */
  maxCount?: number
  /** Anchor whatever waits, this often. The default is 60,000. */
  maxWaitMs?: number
  /** Gets each batch with its proofs. After a crash, a receipt may come twice. */
  onAnchored?: (receipts: AnchoredReceipt[]) => void | Promise<void>
  /** A batch that failed is tried again. */
  onError: (error: unknown) => void
}

export type Batcher = {
  /** Resolves once the receipt is on disk. */
  add(receipt: Receipt): Promise<void>
  /** Anchors all that waits, now. */
  flush(): Promise<void>
  /** Flushes, and ends the timer. */
  stop(): Promise<void>
}

async function readWaiting(folder: string): Promise<Receipt[]> {
  const receipts: Receipt[] = []
  for (const name of await listFolder(folder)) {
    const path = join(folder, name)
    try {
      receipts.push(parseReceipt(await readFileCapped(path, MAX_RECEIPT_BYTES), path))
    } catch (error) {
      // Another process has just anchored it.
      if (systemCodeOf(error) !== 'NO_FILE') throw error
    }
  }
  return receipts
}

/** Anchors receipts by count or time. One leaves `waiting/` only once it is in `anchored/`, so a crash loses none. */
export async function startBatcher(client: Client, options: BatcherOptions): Promise<Batcher> {
  const { maxCount = 1000, maxWaitMs = 60_000, onAnchored, onError } = options
  if (!(maxWaitMs > 0 && maxWaitMs < 2 ** 31))
    throw new InputError('BAD_INTERVAL', `maxWaitMs is ${maxWaitMs}. Give more than 0 and at most 24 days.`)
  const [chainId, contract] = [await chainIdOf(client), requireAddress(options, 'attestations')]
  const folder = signerFolder(options.stateDir, { chainId, contract, signer: accountOf(client).address })
  const pathOf = (stage: string, receipt: Receipt): string => join(folder, stage, `${callKeyOf(receipt)}.json`)
  const store = (stage: string, receipt: Receipt): Promise<void> =>
    writeFileAtomic(pathOf(stage, receipt), JSON.stringify(receipt), { mode: 0o600 })
  let waiting = (await listFolder(join(folder, 'waiting'))).length
  let turn: Promise<unknown> = Promise.resolve()

  async function anchorWaiting(): Promise<void> {
    const batch = await readWaiting(join(folder, 'waiting'))
    if (batch.length === 0) return
    const { receipts } = await anchorChecked(client, { attestations: contract, receipts: batch })
    for (const receipt of receipts) await store('anchored', receipt)
    await onAnchored?.(receipts)
    for (const receipt of receipts) await rm(pathOf('waiting', receipt), { force: true })
  }

  let queued: Promise<void> | undefined
  /** One runs and at most one waits, however often this is called during an outage. */
  function flush(): Promise<void> {
    waiting = 0
    queued ??= turn.then(() => {
      queued = undefined
      return anchorWaiting()
    })
    turn = queued.catch(() => undefined)
    return queued
  }

  const timer = setInterval(() => flush().catch(onError), maxWaitMs)
  return {
    async add(receipt) {
      requireOwnSubnet(receipt, chainId, contract)
      await requireOwnSignature(client, receipt)
      await store('waiting', parseReceipt(receipt))
      if (++waiting >= maxCount) flush().catch(onError)
    },
    flush,
    stop() {
      clearInterval(timer)
      return flush()
    },
  }
}
