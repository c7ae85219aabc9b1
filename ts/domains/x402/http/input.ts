// Hashes a request's body as the service reads it.

import { keccak_256 } from '@noble/hashes/sha3.js'
import type { Hex } from 'viem'
import { InputError } from '../../../foundation/errors.js'
import { bytesToHex } from '../../../foundation/text/hex.js'
import { hashOf } from '../../../foundation/text/keccak.js'
import type { Input } from '../sell/shop.js'
import type { Chunks } from '../wire/chunks.js'

const EMPTY_HASH = hashOf('')

/** An input that nothing is left of: it had no body, or with `null` something before the paywall has read that. */
export const finishedInput = (hash: Hex | null = EMPTY_HASH): Input => ({
  hash: () => hash,
  ended: Promise.resolve(),
  drain: async () => true,
})

export const bodyTooLarge = (maxBytes: number): InputError =>
  new InputError('TOO_LARGE', `The request's body is over the limit of ${maxBytes} bytes.`)

export type BodyHasher = Pick<Input, 'hash' | 'ended'> & {
  /** Throws `TOO_LARGE` once the body passes its limit. */
  add(chunk: Uint8Array): void
  /** Only the first call counts. */
  end(isWhole: boolean): void
}

export function bodyHasher(maxBytes: number): BodyHasher {
  const state = keccak_256.create()
  let size = 0
  let hash: Hex | null | undefined
  let noteEnded: () => void
  const ended = new Promise<void>((resolve) => {
    noteEnded = resolve
  })

  function end(isWhole: boolean): void {
    if (hash === undefined) hash = isWhole ? bytesToHex(state.digest()) : null
    noteEnded()
  }

  function add(chunk: Uint8Array): void {
    size += chunk.length
    if (size > maxBytes) {
      end(false)
      throw bodyTooLarge(maxBytes)
    }
    if (hash === undefined) state.update(chunk)
  }
  return { add, end, ended, hash: () => hash ?? null }
}

/** The body for the service to read, and the input that it makes. */
export function tapChunks(source: Chunks, maxBytes: number): { body: Chunks; input: Input } {
  const { add, end, ended, hash } = bodyHasher(maxBytes)
  let queue: Promise<unknown> = Promise.resolve()
  let isDraining = false

  async function read(): Promise<Uint8Array | undefined> {
    try {
      const chunk = await source.next()
      if (chunk) add(chunk)
      else end(true)
      return chunk
    } catch (error) {
      end(false)
      throw error
    }
  }

  /** The service and `drain` may both be reading, and the hash needs the chunks in order. */
  function readInTurn(): Promise<Uint8Array | undefined> {
    const chunk = queue.then(read)
    queue = chunk.catch(() => undefined)
    return chunk
  }

  async function drain(): Promise<boolean> {
    isDraining ||= hash() === null
    while (hash() === null && (await readInTurn().catch(() => undefined)));
    return hash() !== null
  }

  // A service that is still reading must not take what is left for the whole.
  const next = (): Promise<Uint8Array | undefined> =>
    isDraining ? Promise.reject(new Error("The request's body was dropped.")) : readInTurn()
  return { body: { next, cancel: () => undefined }, input: { hash, ended, drain } }
}
