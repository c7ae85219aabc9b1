/** The coins of well-known chains, since viem's list of chains is slow to load. 1337 and 31337 are geth's and anvil's. */
const CHAINS_OF: Record<string, number[]> = {
  ETH: [1, 10, 130, 324, 1337, 8453, 31_337, 42_161, 59_144, 84_532, 421_614, 534_352, 560_048, 11_155_111, 11_155_420],
  USDC: [5042, 5_042_002],
  POL: [137, 80_002],
  BNB: [56],
  AVAX: [43_114],
  xDAI: [100],
}

export function coinOf(chainId: number): string {
  return Object.keys(CHAINS_OF).find((symbol) => CHAINS_OF[symbol]?.includes(chainId)) ?? 'coin'
}
