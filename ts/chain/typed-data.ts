import type { Address, Client, Hex, TypedData } from 'viem'
import { signTypedData } from 'viem/actions'
import { rpc } from './failure.js'
import { hashOf, hashWords } from './hash.js'
import { accountOf } from './write.js'

export type Domain = { name: string; version: string; chainId: number; verifyingContract: Address }

const DOMAIN_TYPEHASH = hashOf('EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)')
let last = { key: '', separator: '0x' as Hex }

/** The last one is remembered, as a batch or a conversation has one domain throughout. */
export function domainSeparator({ name, version, chainId, verifyingContract }: Domain): Hex {
  const key = JSON.stringify([name, version, chainId, verifyingContract])
  if (last.key !== key)
    last = { key, separator: hashWords(DOMAIN_TYPEHASH, hashOf(name), hashOf(version), chainId, verifyingContract) }
  return last.separator
}

export function typedDigest(domain: Domain, structHash: Hex): Hex {
  return hashOf(Buffer.from(`1901${domainSeparator(domain).slice(2)}${structHash.slice(2)}`, 'hex'))
}

/** Signs with the client's account. The first of `types` is the primary one. */
export function signTyped(client: Client, domain: Domain, types: TypedData, message: object): Promise<Hex> {
  const primaryType = Object.keys(types)[0]
  return rpc(signTypedData(client, { account: accountOf(client), domain, types, primaryType, message } as never))
}
