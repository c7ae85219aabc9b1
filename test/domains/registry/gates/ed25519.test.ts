import { createHash } from 'node:crypto'
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js'
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js'
import fc from 'fast-check'
import { concat, slice, toHex } from 'viem'
import { beforeAll, expect, test } from 'vitest'
import { verifyEd25519 } from '../../../../ts/foundation/identity/key.js'
import { artifact } from '../../../support/artifacts.js'
import { useSubnet } from '../../../support/subnet.js'

const subnet = useSubnet()
const harness = artifact('CryptoHarness')
const { BASE, Fn } = ed25519.Point
let address: string
beforeAll(async () => {
  address = await subnet.chain.deploy(harness)
})

const ask = (functionName, ...args) =>
  subnet.chain.client.readContract({ address, abi: harness.abi, functionName, args })
const sha512 = (...parts) => createHash('sha512').update(Buffer.concat(parts)).digest()

/** The contract's answer, which must also be the library's. */
async function verifies(pubkey, message, signature) {
  const answer = await ask(
    'verify',
    toHex(pubkey),
    slice(toHex(signature), 0, 32),
    slice(toHex(signature), 32),
    toHex(message),
  )
  expect(verifyEd25519(toHex(pubkey), message, toHex(signature))).toBe(answer)
  return answer
}

test('SHA-512 matches OpenSSL around every padding boundary', async () => {
  for (const length of [0, 1, 110, 111, 112, 113, 127, 128, 129, 239, 240, 256, 1000]) {
    const message = Buffer.alloc(length, sha512(Buffer.from(String(length))))
    expect(concat(await ask('sha512', toHex(message)))).toBe(toHex(sha512(message)))
  }
})

// Signatures are deterministic, so each is made again from the RFC's secret, and its first bytes are the RFC's.
test.each([
  ['9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60', '', 'e5564300c360ac72'],
  ['4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb', '72', '92a009a9f0d4cab8'],
  ['c5aa8df43f9f837bedb7442f31dcb7b166d38535076f094b85ce3a2e0b4458f7', 'af82', '6291d657deec2402'],
])("RFC 8032's vector %# verifies", async (secret, text, start) => {
  const [seed, message] = [Buffer.from(secret, 'hex'), Buffer.from(text, 'hex')]
  const signature = ed25519.sign(message, seed)
  expect(toHex(signature.slice(0, 8))).toBe(`0x${start}`)
  expect(await verifies(ed25519.getPublicKey(seed), message, signature)).toBe(true)
})

test("noble's signatures verify, and neither a flipped bit nor a larger s does", async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.uint8Array({ minLength: 32, maxLength: 32 }),
      fc.uint8Array({ maxLength: 200, size: 'max' }),
      fc.nat(),
      async (seed, message, pick) => {
        const [pubkey, signature] = [ed25519.getPublicKey(seed), ed25519.sign(message, seed)]
        expect(await verifies(pubkey, message, signature)).toBe(true)
        const unreduced = Buffer.concat([
          signature.slice(0, 32),
          numberToBytesLE(bytesToNumberLE(signature.slice(32)) + Fn.ORDER, 32),
        ])
        expect(await verifies(pubkey, message, unreduced)).toBe(false)
        const all = Buffer.concat([pubkey, signature, message])
        all[(pick >> 3) % all.length] ^= 1 << (pick & 7)
        expect(await verifies(all.subarray(0, 32), all.subarray(96), all.subarray(32, 96))).toBe(false)
      },
    ),
  )
})

test('keys of small order, in any encoding, are refused', async () => {
  const forged = Buffer.from(`01${'00'.repeat(63)}`, 'hex')
  for (const point of [
    ...ED25519_TORSION_SUBGROUP,
    `ee${'ff'.repeat(30)}7f`,
    `ed${'ff'.repeat(30)}7f`,
    `01${'00'.repeat(30)}80`,
  ]) {
    for (let message = 0; message < 16; message++)
      expect(await verifies(Buffer.from(point, 'hex'), Uint8Array.of(message), forged)).toBe(false)
  }
})

test('a key of mixed order and a non-canonical R get the same answer on chain and off', async () => {
  function sign(pubkey, r, nonce, message) {
    const h = bytesToNumberLE(sha512(r, pubkey, message)) % Fn.ORDER
    return Buffer.concat([r, numberToBytesLE((nonce + 7n * h) % Fn.ORDER, 32)])
  }
  const mixed = BASE.multiply(7n)
    .add(ed25519.Point.fromHex(`ec${'ff'.repeat(30)}7f`))
    .toBytes()
  const answers = new Set()
  for (let index = 0; index < 16; index++)
    answers.add(await verifies(mixed, Uint8Array.of(index), sign(mixed, BASE.toBytes(), 1n, Uint8Array.of(index))))
  expect(answers).toEqual(new Set([true, false]))

  const [pubkey, message] = [BASE.multiply(7n).toBytes(), Uint8Array.of(0)]
  const withIdentity = (hex) => sign(pubkey, Buffer.from(hex, 'hex'), 0n, message)
  expect(await verifies(pubkey, message, withIdentity(`ee${'ff'.repeat(30)}7f`))).toBe(false)

  // Only here is the library the stricter: versions of Node differ on an R of small order, which gives the key away.
  const signature = toHex(withIdentity(`01${'00'.repeat(31)}`))
  const onChain = await ask('verify', toHex(pubkey), slice(signature, 0, 32), slice(signature, 32), toHex(message))
  expect([onChain, verifyEd25519(toHex(pubkey), message, signature)]).toEqual([true, false])
})
