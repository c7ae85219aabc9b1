import { keccak_256 } from '@noble/hashes/sha3.js'
import type { Hex } from 'viem'
import { concatBytes } from '#platform/bytes'
import { InputError } from '../../foundation/errors.js'
import { bytesToHex } from '../../foundation/text/hex.js'

export type BodyHash = {
  add(chunk: Uint8Array): void
  end(): void
  /** Null until the whole body has passed. */
  value(): Hex | null
}

export function bodyHash(maxBytes: number): BodyHash {
  const hash = keccak_256.create()
  let [size, value] = [0, null as Hex | null]
  return {
    add(chunk) {
      size += chunk.length
      if (size > maxBytes)
        throw new InputError('TOO_LARGE', `The request's body is over the limit of ${maxBytes} bytes.`)
      hash.update(chunk)
    },
    end() {
      value ??= bytesToHex(hash.digest())
    },
    value: () => value,
  }
}

/** The same stream, which calls `onEnd` before it ends and `onStop` however it ends. */
export function tapped(
  source: ReadableStream<Uint8Array>,
  {
    onChunk,
    onEnd,
    onCancel,
    onStop,
  }: { onChunk?(chunk: Uint8Array): void; onEnd(): unknown; onCancel?(): Promise<void>; onStop?(): void },
): ReadableStream<Uint8Array> {
  const reader = source.getReader()
  return new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        try {
          const { done, value } = await reader.read()
          if (!done) {
            onChunk?.(value)
            return controller.enqueue(value)
          }
          await onEnd()
          onStop?.()
          controller.close()
        } catch (error) {
          onStop?.()
          throw error
        }
      },
      cancel: (reason) => reader.cancel(reason).then(onCancel).finally(onStop),
    },
    { highWaterMark: 0 },
  )
}

/** Reads up to the end, or until more than `maxBytes` have come. */
export async function readUpTo(
  reader: ReadableStreamDefaultReader<Uint8Array> | undefined,
  maxBytes: number,
): Promise<{ bytes: Uint8Array; isWhole: boolean }> {
  const chunks: Uint8Array[] = []
  for (let size = 0; size <= maxBytes; ) {
    const next = await reader?.read()
    if (!next || next.done) return { bytes: concatBytes(chunks), isWhole: true }
    chunks.push(next.value)
    size += next.value.length
  }
  return { bytes: concatBytes(chunks), isWhole: false }
}
