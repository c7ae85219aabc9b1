import { keccak256, toHex } from 'viem'

/** The seeds of a simulation: `count` of them, unless SEEDS and FIRST_SEED say otherwise. */
export const seeds = (count) =>
  Array.from({ length: Number(process.env.SEEDS ?? count) }, (_, index) => Number(process.env.FIRST_SEED ?? 1) + index)

/** Gives whole numbers below a limit, the same ones for the same seed. */
export function randomOf(seed) {
  let drawn = 0
  return (below) => Number(BigInt(keccak256(toHex(`${seed} ${drawn++}`))) % BigInt(below))
}
