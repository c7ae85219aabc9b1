// A module of its own, so that a bundle takes nothing else of the package.
export { createKeccak } from 'hash-wasm'
