import fc from 'fast-check'
import { createClient, custom, toHex } from 'viem'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { expect, test } from 'vitest'
import { voucherTyped } from '../../../ts/domains/escrow/voucher.js'
import { signForContract } from '../../../ts/foundation/chain/sign.js'
import { ORDER } from '../../../ts/foundation/chain/signature.js'
import { fastAccount } from '../../../ts/index.js'

const hex = (size) => fc.uint8Array({ minLength: size, maxLength: size }).map((bytes) => toHex(bytes))
const vouchers = fc.record({
  chainId: fc.integer({ min: 1 }),
  escrow: hex(20),
  channelId: hex(32),
  payer: hex(20),
  total: fc.bigInt(0n, 2n ** 112n - 1n).map(String),
  length: fc.nat(),
  root: hex(32),
})
const signBy = (account, typed) =>
  signForContract(createClient({ account, transport: custom({ request() {} }) }), typed)

test("it signs to the same bytes as viem's account, by the digest and by the data", async () => {
  await fc.assert(
    fc.asyncProperty(fc.bigInt(1n, ORDER - 1n), vouchers, async (secret, voucher) => {
      const key = toHex(secret, { size: 32 })
      const [fast, plain, typed] = [await fastAccount(key), privateKeyToAccount(key), voucherTyped(voucher)]
      const data = { ...typed, primaryType: 'Voucher' }
      const expected = await plain.signTypedData(data)
      expect([fast.address, await signBy(fast, typed), await fast.signTypedData(data)]).toEqual([
        plain.address,
        expected,
        expected,
      ])
      expect(JSON.stringify(fast)).not.toContain(key.slice(2))
    }),
    { numRuns: 40 },
  )
})

test('a guard around its signTypedData is still asked', async () => {
  const guarded = {
    ...(await fastAccount(generatePrivateKey())),
    signTypedData: () => Promise.reject(new Error('over my limit')),
  }
  await expect(signBy(guarded, voucherTyped(fc.sample(vouchers, 1)[0]))).rejects.toThrow('over my limit')
})

test.for([undefined, '0x12', toHex(0, { size: 32 }), toHex(ORDER)])(
  '%s is no key, and is not repeated',
  async (key) => {
    await expect(fastAccount(key)).rejects.toMatchObject({
      code: 'BAD_PRIVATE_KEY',
      message: 'That is not a private key. Give 0x and its 64 hex digits.',
    })
  },
)
