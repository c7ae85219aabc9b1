import { InputError } from '../../foundation/errors.js'
import { readFileCapped } from '../../foundation/platform/node/disk.js'
import { stopWorking } from './terminal.js'

let isRead = false

/** A file that the user names, where `-` is standard input. */
export async function readInput(
  path: string,
  maxBytes: number,
  limit = `The limit is ${maxBytes} bytes`,
): Promise<Uint8Array> {
  if (path !== '-') return readFileCapped(path, maxBytes, limit)
  if (isRead)
    throw new InputError('BAD_USAGE', 'Standard input can be read only once. Give - for one file, and name the others.')
  isRead = true
  stopWorking()
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of process.stdin) {
    size += chunk.length
    if (size > maxBytes) throw new InputError('TOO_LARGE', `Standard input is too large. ${limit}.`)
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}
