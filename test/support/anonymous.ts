// Proofs that Semaphore's prover made for a group of three. `first`, `freshKey` and `elsewhere` are by one member.
import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { keyFor } from '../../ts/domains/messaging/anonymous/send.js'
import { encodeProof, wordOf, wordsIn } from '../../ts/domains/preferences/anonymous/proof.js'
import { signGroup } from '../../ts/index.js'

const stored = JSON.parse(readFileSync('test/fixtures/anonymous-proofs.json', 'utf8'))
export const { members: MEMBERS, recipients: RECIPIENTS, proofs: PROOFS } = stored

export const partiesOf = (name) => ({ from: PROOFS[name].from, to: PROOFS[name].to })
export const keyOf = (name) => keyFor(PROOFS[name].keySecret, PROOFS[name].to)
export const proofOf = (group, name, more = {}) => encodeProof({ ...PROOFS[name], ...group, ...more })

export const groupOf = (attester, { preferences }, more = {}) =>
  signGroup(attester, {
    preferences,
    senderType: 'AUTONOMOUS_AGENT',
    members: MEMBERS.map(({ commitment }) => commitment),
    validUntil: Math.floor(Date.now() / 1000) + 3600,
    ...more,
  })

export const pointsOf = (words) => `0x${words.map((word) => wordOf(word).slice(2)).join('')}`

/** A proof with one bit of its root, nullifier or points flipped. */
export const altered = (proof) =>
  fc.tuple(fc.nat(9), fc.nat(250)).map(([place, bit]) => {
    const words = [BigInt(proof.root), BigInt(proof.nullifier), ...wordsIn(proof.points)]
    words[place] ^= 1n << BigInt(bit)
    return { root: wordOf(words[0]), nullifier: wordOf(words[1]), points: pointsOf(words.slice(2)) }
  })
