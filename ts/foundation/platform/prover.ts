export type Witness = {
  secretScalar: bigint
  path: { root: bigint; index: number; siblings: bigint[] }
  message: bigint
  scope: bigint
}

/** In decimal. */
export type Proved = { nullifier: string; points: string[] }
