import { bn254 } from '@noble/curves/bn254.js'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import {
  decodeProof,
  encodeProof,
  FIELD,
  provesMembership,
  wordOf,
  wordsIn,
} from '../../../ts/domains/preferences/anonymous/proof.js'
import { commitmentOf, treeOf } from '../../../ts/domains/preferences/anonymous/tree.js'
import { altered, MEMBERS, PROOFS, partiesOf, pointsOf } from '../../support/anonymous.js'

const { first } = PROOFS
const holds = (change = {}, parties = {}) =>
  provesMembership({ ...first, ...change }, { ...partiesOf('first'), ...parties })
const withWords = (at, ...words) => ({ points: pointsOf(wordsIn(first.points).toSpliced(at, words.length, ...words)) })

test('a stored proof holds, for its own key and recipient alone', async () => {
  expect([
    await holds(),
    await holds({}, { from: PROOFS.freshKey.from }),
    await holds({}, { to: PROOFS.elsewhere.to }),
  ]).toEqual([true, false, false])
})

test('the tree has the root that the circuit computed', () => {
  const leaves = MEMBERS.map(({ secret }) => wordOf(commitmentOf(secret))).sort()
  expect(wordOf(treeOf(leaves.map(BigInt)).root)).toBe(first.root)
})

test('no flipped bit passes', () =>
  fc.assert(
    fc.asyncProperty(altered(first), async (proof) => void expect(await holds(proof)).toBe(false)),
    { numRuns: 15 },
  ))

test('numbers beyond their field, and points at infinity or outside the subgroup, are refused', async () => {
  const { Fp, Fp2 } = bn254.fields
  const x = { c0: 1n, c1: 0n }
  const y = Fp2.sqrt(Fp2.add(Fp2.pow(x, 3n), bn254.G2.Point.CURVE().b))
  const changes = [
    { nullifier: wordOf(BigInt(first.nullifier) + FIELD) },
    { root: wordOf(BigInt(first.root) + FIELD) },
    ...wordsIn(first.points).map((word, at) => withWords(at, word + Fp.ORDER)),
    withWords(0, 0n, 0n),
    withWords(2, 0n, 0n, 0n, 0n),
    withWords(6, 0n, 0n),
    withWords(2, x.c1, x.c0, y.c1, y.c0),
    { points: first.points.slice(0, -64) },
  ]
  for (const change of changes) expect(await holds(change)).toBe(false)
})

test('the format reads back, and a cut one is no such proof', () => {
  const hex = (bytes) =>
    fc.uint8Array({ minLength: bytes, maxLength: bytes }).map((value) => `0x${Buffer.from(value).toString('hex')}`)
  const proofs = fc.record({
    senderType: fc.constantFrom('AUTONOMOUS_AGENT', 'HUMAN_OPERATOR'),
    attester: hex(20),
    validUntil: fc.maxSafeNat(),
    root: hex(32),
    nullifier: hex(32),
    points: hex(256),
    signature: hex(65),
  })
  fc.assert(
    fc.property(proofs, fc.nat(349), (proof, bytes) => {
      expect(decodeProof(encodeProof(proof))).toEqual(proof)
      expect(decodeProof(encodeProof(proof).slice(0, 2 + 2 * bytes))).toBeUndefined()
    }),
    { numRuns: 30 },
  )
})
