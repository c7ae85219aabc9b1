import type { Address, Client } from 'viem'
import { formatAmount } from '../../foundation/chain/amount.js'
import { optional } from '../../foundation/chain/read.js'
import { getUnit } from '../../foundation/chain/token.js'

export type Money = (amount: bigint) => string

/** Anyone can make a token that calls itself USDC, so its address is always shown. */
export async function moneyOf(client: Client, token: Address): Promise<Money> {
  const unit = (await getUnit(client, { token }).catch(optional)) ?? { decimals: 0, symbol: 'units' }
  return (amount) => `${formatAmount(amount, unit)}${BigInt(token) ? ` (${token})` : ''}`
}
