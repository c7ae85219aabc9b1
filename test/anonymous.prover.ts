// With Semaphore's prover installed: `npm run test:prover`.
import fc from 'fast-check'
import { afterAll, expect, test } from 'vitest'
import { fromProver, PROVER_DIR, verifiedBySemaphore } from '../scripts/bench/semaphore.js'
import { decodeProof, FIELD, provesMembership, wordOf } from '../ts/domains/preferences/anonymous/proof.js'
import * as key from '../ts/domains/preferences/anonymous/verification-key.js'
import { altered, PROOFS, partiesOf } from './support/anonymous.js'
import { createCli } from './support/cli.js'
import { useMessaging } from './support/messaging.js'

const world = useMessaging()
afterAll(() => globalThis.curve_bn128?.terminate())

const verdicts = async (proof, parties) => [
  await provesMembership(proof, parties),
  await verifiedBySemaphore(proof, parties),
]

test("our verification key is the ceremony's", () => {
  const { vk_alpha_1, vk_beta_2, vk_gamma_2, vk_delta_2, IC } = fromProver(
    '@zk-kit/semaphore-artifacts/semaphore-16.json',
  )
  const g1 = ([x, y]) => [x, y].map(BigInt)
  const g2 = ([x, y]) => [x[1], x[0], y[1], y[0]].map(BigInt)
  expect({ ...key }).toEqual({
    ALPHA: g1(vk_alpha_1),
    BETA: g2(vk_beta_2),
    GAMMA: g2(vk_gamma_2),
    DELTA: g2(vk_delta_2),
    INPUTS: IC.map(g1),
  })
})

test("we agree with Semaphore's verifier on stored, lifted and altered proofs", async () => {
  for (const [name, proof] of Object.entries(PROOFS)) {
    for (const other of Object.keys(PROOFS))
      expect(await verdicts(proof, partiesOf(other))).toEqual(Array(2).fill(name === other))
  }
  const [{ first }, parties] = [PROOFS, partiesOf('first')]
  expect(await verdicts({ ...first, nullifier: wordOf(BigInt(first.nullifier) + FIELD) }, parties)).toEqual([
    false,
    false,
  ])
  await fc.assert(
    fc.asyncProperty(
      altered(first),
      async (proof) => void expect(await verdicts(proof, parties)).toEqual([false, false]),
    ),
    { numRuns: 60 },
  )
})

test('a new member proves once, and keeps its pseudonym when the group changes', async () => {
  const router = await world.router()
  const [attester, sender, ann] = [
    await world.person(router, null),
    await world.person(router, null),
    await world.person(router, null),
  ]
  await ann.setRules([{ sender_type: 'human_operator', policy: 'allow' }], {
    attesters: [attester.wallet.account.address],
    accept_anonymous: true,
  })
  const cli = createCli({ ...world.env, HUMD_ALLOW_PRIVATE: '1', HUMD_PROVER: PROVER_DIR })
  const as = async ({ privateKey }, line, env = {}) =>
    (await cli.run([...line.split(' '), '--json'], { PRIVATE_KEY: privateKey, ...env })).json
  const send = `send --anonymous --to ${ann.did} --body hi`
  for (const added of [(await as(sender, 'group join')).commitment, wordOf(7n)]) {
    await as(attester, `group add ${added} --type human_operator`)
    await as(attester, 'group publish --type human_operator --out g.json')
    await as(sender, 'group join g.json')
    expect(await as(sender, send, { HUMD_PROVER: cli.home })).toMatchObject({ error: { code: 'NO_PROVER' } })
    expect(await as(sender, send)).toMatchObject({ status: 'DELIVERED' })
  }
  expect(await as(sender, send, { HUMD_PROVER: cli.home })).toMatchObject({ status: 'DELIVERED' })

  const { messages } = await ann.chi.inbox()
  expect(messages.map(({ pseudonym }) => pseudonym)).toEqual(Array(3).fill(String(messages[0].pseudonym)))
  for (const { from, envelope } of messages)
    expect(await verifiedBySemaphore(decodeProof(envelope.entity_proof), { from, to: ann.did })).toBe(true)
})
