// Hashes the body of Node's own request as it arrives, and leaves it in place for the handler.

import { fromText } from '#platform/bytes'
import type { Input } from '../sell/shop.js'
import { bodyHasher, finishedInput } from './input.js'
import { type FullRequest, hasBody } from './node.js'

/** Listening for data would take it from the handler, so this stands between Node's parser and the stream. */
export function tapRequest(request: FullRequest, maxBytes: number): Input {
  const isHttp2 = request.headers[':method'] !== undefined
  if (!hasBody(request) && (!isHttp2 || /^(GET|HEAD)$/.test(String(request.method)))) return finishedInput()
  if (request.readableDidRead) return finishedInput(null)

  const { add, end, ended, hash } = bodyHasher(maxBytes)
  const push = request.push.bind(request)
  let isDraining = false

  function isWithinLimit(chunk: Uint8Array | string): boolean {
    try {
      add(typeof chunk === 'string' ? fromText(chunk) : chunk)
      return true
    } catch (error) {
      request.destroy(error as Error)
      return false
    }
  }

  const early = request.readableLength > 0 ? request.read() : null
  if (early && isWithinLimit(early)) request.unshift(early)
  if (request.complete) end(true)
  request.once('close', () => end(false))

  request.push = (chunk) => {
    if (chunk === null) end(true)
    else if (!isWithinLimit(chunk)) return false
    // A handler that is still reading must not take what is left for the whole, so it gets no end either.
    return isDraining || push(chunk)
  }

  async function drain(): Promise<boolean> {
    if (hash() !== null) return true
    isDraining = true
    request._read(0)
    await ended
    return hash() !== null
  }
  return { hash, ended, drain }
}

/** Leaves the handler a body that is empty, and still ends. */
export function discardBody(request: FullRequest): void {
  const push = request.push.bind(request)
  request.push = (chunk) => chunk !== null || push(null)
  if (request.readableLength > 0) request.read()
}
