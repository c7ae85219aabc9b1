// What was sold, kept so that a buyer who lost it gets it again, and the upstream is not asked twice.

import type { Hex } from 'viem'
import * as z from 'zod'
import { concatBytes, fromText } from '#platform/bytes'
import {
  createOnce,
  exists,
  joinPath,
  listFolder,
  readIfThere,
  removeFile,
  writeFileAtomic,
  writtenAt,
} from '#platform/disk'
import { parseFormat } from '../../foundation/json/format.js'
import { hexSchema } from '../../foundation/json/schema.js'
import type { BodyHash } from './streams.js'

/** `request` is the hash of the request's body, where all of that was read. */
export type Answer = { status: number; headers: [string, string][]; request: Hex | null; body: Uint8Array }

export type AnswerStore = {
  /** `spent` is one that was served, and is too old or too large to be kept. */
  find(id: Hex): Promise<Answer | 'spent' | undefined>
  /** Gives the body to pass on. It ends only once the answer is on disk, and is read to its end even if the buyer leaves. */
  record(id: Hex, response: Response, request: BodyHash, onStop: () => void): ReadableStream<Uint8Array>
  prune(olderThanMs: number): Promise<void>
}

export const MAX_ANSWER_BYTES = 16 * 1024 * 1024
/** An endless answer that nobody reads is given up after this long. */
const DRAIN_MS = 60_000

const headSchema = z.object({
  version: z.literal(1),
  status: z.int(),
  headers: z.array(z.tuple([z.string(), z.string()])),
  request: hexSchema(32).nullable(),
})

export function openAnswers(folder: string, onError: (error: unknown) => void): AnswerStore {
  const pathOf = (id: string): string => joinPath(folder, 'answers', id)
  const spentPath = (id: string): string => joinPath(folder, 'spent', id)

  async function find(id: Hex): Promise<Answer | 'spent' | undefined> {
    const bytes = exists(pathOf(id)) ? await readIfThere(pathOf(id), 2 * MAX_ANSWER_BYTES) : undefined
    if (!bytes) return exists(spentPath(id)) ? 'spent' : undefined
    const end = bytes.indexOf(10)
    return {
      ...parseFormat(headSchema, bytes.subarray(0, end), { code: 'BAD_STATE', what: pathOf(id), mend: 'Remove it.' }),
      body: bytes.subarray(end + 1),
    }
  }

  function record(
    id: Hex,
    { status, headers, body }: Response,
    request: BodyHash,
    onStop: () => void,
  ): ReadableStream<Uint8Array> {
    const reader = body?.getReader()
    let chunks: Uint8Array[] | undefined = []
    let [size, isGivenUp] = [0, false]

    /** The next chunk, or undefined once all is stored. */
    async function next(): Promise<Uint8Array | undefined> {
      const { value } = (await reader?.read()) ?? {}
      if (value) {
        size += value.length
        // Such an answer can't be given again, so it counts as sold from here on, however much of it the buyer reads.
        if (chunks && size > MAX_ANSWER_BYTES) await createOnce(spentPath(id), '')
        if (size > MAX_ANSWER_BYTES) chunks = undefined
        chunks?.push(value)
        return value
      }
      const head = fromText(
        `${JSON.stringify({ version: 1, status, headers: [...headers], request: request.value() })}\n`,
      )
      if (isGivenUp) await createOnce(spentPath(id), '')
      else if (chunks) await writeFileAtomic(pathOf(id), concatBytes([head, ...chunks]), { mode: 0o600 })
      chunks = undefined
      return undefined
    }

    let step: Promise<Uint8Array | undefined> = Promise.resolve(undefined)
    let isLeft = false
    return new ReadableStream<Uint8Array>({
      async pull(controller) {
        step = next()
        const chunk = await step.catch((error) => {
          onStop()
          throw error
        })
        if (isLeft) return
        if (chunk) return controller.enqueue(chunk)
        onStop()
        controller.close()
      },
      cancel() {
        isLeft = true
        const timer = setTimeout(() => {
          isGivenUp = true
          reader?.cancel().catch(onError)
        }, DRAIN_MS)
        const drain = async (): Promise<void> => {
          await step
          while (chunks) await next()
          await reader?.cancel()
        }
        drain()
          .catch(onError)
          .finally(() => {
            clearTimeout(timer)
            onStop()
          })
      },
    })
  }

  async function prune(olderThanMs: number): Promise<void> {
    for (const id of await listFolder(joinPath(folder, 'answers'))) {
      if (Date.now() - (writtenAt(pathOf(id)) ?? Date.now()) < olderThanMs) continue
      await createOnce(spentPath(id), '')
      await removeFile(pathOf(id))
    }
  }
  return { find, record, prune }
}
