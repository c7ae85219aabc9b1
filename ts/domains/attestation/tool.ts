import type { Client } from 'viem'
import { canonicalJson } from '../../foundation/json/canonical.js'
import type { Batcher } from './batcher.js'
import type { Receipt } from './receipt.js'
import { type CallName, type SignerOptions, signReceipt } from './sign.js'

export type AttestToolOptions<Args, Result> = SignerOptions & {
  tool: string
  handler: (args: Args) => Result | Promise<Result>
  /** Gets every receipt, before it is returned. */
  batcher?: Batcher
}

/** Turns a tool's handler into one that returns its result with a receipt. A handler that throws gets none. */
export function attestTool<Args, Result>(
  client: Client,
  options: AttestToolOptions<Args, Result>,
): (args: Args, call: CallName) => Promise<{ result: Result; receipt: Receipt }> {
  return async (args, { callId, conversation }) => {
    // Copied first: the handler may change its arguments, and shouldn't run on ones that can't be signed.
    const given: unknown = args instanceof Uint8Array ? Uint8Array.from(args) : JSON.parse(canonicalJson(args, 'args'))
    const result = await options.handler(args)
    const receipt = await signReceipt(client, { ...options, callId, conversation, args: given, result })
    await options.batcher?.add(receipt)
    return { result, receipt }
  }
}
