import type { Address, Client } from 'viem'
import { formatAmount } from '../../foundation/chain/amount.js'
import { getUnitOrRaw } from '../../foundation/chain/token.js'

export type Money = (amount: bigint) => string

/** Anyone can make a token that calls itself USDC, so its address is always shown. */
export async function moneyOf(client: Client, token: Address): Promise<Money> {
  const unit = await getUnitOrRaw(client, token)
  return (amount) => `${formatAmount(amount, unit)}${BigInt(token) ? ` (${token})` : ''}`
}
