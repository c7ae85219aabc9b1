import { join } from 'node:path'
import { type Address, type Client, type Hex, zeroHash } from 'viem'
import { requireAddress } from '../chain/deployment.js'
import { hashOf, hashWords } from '../chain/hash.js'
import { chainIdOf } from '../chain/read.js'
import { type Domain, signTyped } from '../chain/typed-data.js'
import { accountOf } from '../chain/write.js'
import { RefusedError } from '../errors.js'
import { parsePubkey } from '../identity/ids.js'
import { createOnce, readFileCapped } from '../storage/files.js'
import { excerpt } from '../text/printable.js'
import { callKeyOf, contentHashOf, domainOf, parseReceipt, type Receipt, TOOL_CALL_TYPES } from './receipt.js'

export type AttestationOptions = { attestations?: Address }

export type SignerOptions = AttestationOptions & {
  /** Where every signed receipt is kept. All programs that sign with one key must share it. */
  stateDir: string
  /** The humd that the receipts name. */
  humdId?: Hex
  /** An ERC-1271 wallet that accepts the client's signatures. The default is the client's own account. */
  signer?: Address
  /** False makes the salts zero, so that anyone can test a guess of the content. */
  salted?: boolean
}

export type CallName = { callId: string; conversation?: string }

/** `args` and `result` are hashed as canonical JSON or, for a `Uint8Array`, as they are. */
export type SignReceiptOptions = SignerOptions & CallName & { tool?: string; args: unknown; result: unknown }

export const MAX_RECEIPT_BYTES = 256 * 1024
const SEED_TYPES = { SaltSeed: [{ name: 'warning', type: 'string' }] }
const seeds = new WeakMap<Client, Map<string, Hex>>()

/** A signature that is never shown. An ordinary key gives the same one on any machine, and so the same salts. */
async function saltSeed(client: Client, domain: Domain): Promise<Hex> {
  const known = seeds.get(client) ?? new Map<string, Hex>()
  seeds.set(client, known)
  const seed =
    known.get(domain.verifyingContract) ??
    hashOf(
      await signTyped(client, domain, SEED_TYPES, {
        warning: 'This signature is the secret behind your salts. Never share it.',
      }),
    )
  known.set(domain.verifyingContract, seed)
  return seed
}

export function signerFolder(
  stateDir: string,
  { chainId, contract, signer }: Pick<Receipt, 'chainId' | 'contract' | 'signer'>,
): string {
  return join(stateDir, 'receipts', `${chainId}-${contract}-${signer}`.toLowerCase())
}

/**
 * Signs a call, and stores the receipt before it returns. The same call again gives the same receipt. A call that
 * was signed with other content is refused, also after a restart or by another process.
 */
export async function signReceipt(client: Client, options: SignReceiptOptions): Promise<Receipt> {
  const { callId, conversation = '', tool = '', args, result, salted = true } = options
  const [argsContent, resultContent] = [contentHashOf(args, 'args'), contentHashOf(result, 'result')]
  const subnet = { chainId: await chainIdOf(client), contract: requireAddress(options, 'attestations') }
  const callKey = callKeyOf({ conversation, callId })
  const seed = salted && (await saltSeed(client, domainOf(subnet)))
  const saltOf = (part: number, content: Hex): Hex => (seed ? hashWords(seed, callKey, part, content) : zeroHash)
  const [argsSalt, resultSalt] = [saltOf(0, argsContent), saltOf(1, resultContent)]

  const unsigned = parseReceipt(
    {
      version: 1,
      ...subnet,
      signer: options.signer ?? accountOf(client).address,
      humdId: parsePubkey(options.humdId ?? zeroHash),
      conversation,
      callId,
      tool,
      argsHash: hashWords(argsSalt, argsContent),
      resultHash: hashWords(resultSalt, resultContent),
      argsSalt,
      resultSalt,
      argsFormat: args instanceof Uint8Array ? 'bytes' : 'json',
      resultFormat: result instanceof Uint8Array ? 'bytes' : 'json',
      signature: '0x',
    },
    'The call',
  )
  const receipt = { ...unsigned, signature: await signTyped(client, domainOf(subnet), TOOL_CALL_TYPES, unsigned) }
  const path = join(signerFolder(options.stateDir, receipt), 'signed', `${callKey}.json`)
  if (await createOnce(path, JSON.stringify(receipt))) return receipt

  const earlier = parseReceipt(await readFileCapped(path, MAX_RECEIPT_BYTES), path)
  const sameContent =
    earlier.argsHash === hashWords(earlier.argsSalt, argsContent) &&
    earlier.resultHash === hashWords(earlier.resultSalt, resultContent)
  if (sameContent && earlier.tool === tool && earlier.humdId === receipt.humdId) return earlier
  throw new RefusedError(
    'CONFLICTING_RECEIPT',
    `The call "${excerpt(callId)}" was signed before with another tool, humd, arguments or result. Use a new call id or conversation.`,
  )
}
