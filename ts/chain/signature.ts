import { type Address, type Client, encodeFunctionData, type Hex, isAddressEqual, parseAbi, recoverAddress } from 'viem'
import { messageOf } from '../errors.js'
import { call } from './read.js'

export type SignedDigest = { signer: Address; digest: Hex; signature: Hex }

const HALF_ORDER = 0x7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0n
const ERC1271_MAGIC = '0x1626ba7e'.padEnd(66, '0')
const erc1271Abi = parseAbi(['function isValidSignature(bytes32 digest, bytes signature) view returns (bytes4)'])

/** Whether the signer's own key made the signature, in the one form that the contracts take: 65 bytes, low s, v of 27 or 28. */
export async function isKeySignature({ signer, digest, signature }: SignedDigest): Promise<boolean> {
  if (!/^0x[0-9a-f]{128}1[bc]$/i.test(signature) || BigInt(`0x${signature.slice(66, 130)}`) > HALF_ORDER) return false
  return recoverAddress({ hash: digest, signature }).then(
    (recovered) => isAddressEqual(recovered, signer),
    () => false,
  )
}

/**
 * The twin of `Signatures.isValid`: the key first, which needs no RPC, then ERC-1271. `from` is the contract that
 * will check the signature on chain, as a wallet's answer may depend on who asks.
 */
export async function isValidSignature(
  client: Client,
  signed: SignedDigest & { from?: Address; blockNumber?: bigint },
): Promise<boolean> {
  if (await isKeySignature(signed)) return true
  const { signer, digest, signature, from, blockNumber } = signed
  const request = encodeFunctionData({ abi: erc1271Abi, args: [digest, signature] })
  const { reverted, data } = await call(client, { to: signer, data: request, from, blockNumber }).catch((error) => {
    // A wallet that burns all the gas has not said yes, and would not on another try.
    if (!/out ?of ?gas/i.test(messageOf(error))) throw error
    return { reverted: true, data: '0x' }
  })
  // The identity precompile has no code, yet echoes the selector, which is the magic value.
  return !reverted && data !== request && data.startsWith(ERC1271_MAGIC)
}
