import { createWalletClient, http, parseEther } from 'viem'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { expect, test } from 'vitest'
import {
  generateKey,
  getProfile,
  humanDid,
  parseRules,
  relayThroughRouter,
  signPreferences,
} from '../../../ts/index.js'
import { POSTGRES } from '../../support/database.js'
import { skipAhead, useMessaging } from '../../support/messaging.js'

const world = useMessaging()
const newAccount = () => privateKeyToAccount(generatePrivateKey())
const relay = ({ url }, signed) => relayThroughRouter({ routerUrl: url, signed, trusted: true, waitMs: 0 })
const codeOf = (work) =>
  work.then(
    () => 'paid',
    ({ code }) => code,
  )
const sentBy = ({ address }) => world.subnet.chain.client.getTransactionCount({ address, blockTag: 'pending' })

function sign(account = newAccount(), change = {}) {
  const client = createWalletClient({ account, transport: http(world.subnet.chain.url) })
  return signPreferences(client, { ...world.options, profile: parseRules('rules: [{ policy: allow }]'), ...change })
}

async function payer() {
  const account = newAccount()
  await world.subnet.chain.client.setBalance({ address: account.address, value: parseEther('1') })
  return { account, dailyBudget: parseEther('1') }
}

test('a change is paid once however it is repeated, within the limits, and never if it would revert', async () => {
  const options = { ...(await payer()), perAddress: 1, perCaller: 2 }
  const router = await world.router({ relay: options })
  const other = POSTGRES ? await world.router({ ...router.storage, relay: options }) : router
  const person = newAccount()
  const signed = await sign(person)
  const copies = [signed, signed, { ...signed, change: `${signed.change}00` }]
  expect(await Promise.all(copies.map((copy, index) => codeOf(relay(index ? other : router, copy))))).toContain('paid')
  expect(await sentBy(options.account)).toBe(1)
  expect(
    await getProfile(world.subnet.chain.client, { ...world.options, did: humanDid(person.address) }),
  ).not.toBeNull()

  expect(await codeOf(relay(router, await sign(person)))).toBe('RELAY_LIMIT')
  await expect(relay(router, { ...(await sign()), deadline: 4e9 })).rejects.toThrow(/not signed by its controller/)
  await expect(relay(router, await sign(undefined, { did: generateKey().did }))).rejects.toThrow(/does not control/)
  const next = await sign()
  expect(await relay(router, next)).toEqual(await relay(other, next))
  await expect(relay(router, await sign())).rejects.toThrow(/network address has had its share/)
  expect(await sentBy(options.account)).toBe(2)

  const late = await sign()
  skipAhead(86_401)
  expect(await codeOf(relay(router, late))).toBe('paid')
})

test('a transaction of unknown fate holds its part of the budget across a restart', async () => {
  const { client } = world.subnet.chain
  const options = { ...(await payer()), waitMs: 50 }
  const router = await world.router({ relay: options })
  const signed = await sign()
  await client.setAutomine(false)
  let again = router
  try {
    const pending = await relay(router, signed).catch((error) => error)
    expect(pending.code).toBe('RELAY_PENDING')
    await router.stop()
    const { gas, maxFeePerGas } = await client.getTransaction({ hash: /0x\w{64}/.exec(pending.message)[0] })
    const dailyBudget = (gas * maxFeePerGas * 3n) / 2n
    again = await world.router({ ...router.storage, trustProxy: true, relay: { ...options, dailyBudget } })
    const body = JSON.stringify(await sign())
    const refused = await fetch(`${again.url}/v1/relay`, {
      method: 'POST',
      body,
      headers: { 'x-forwarded-for': '192.0.2.1' },
    })
    expect((await refused.json()).error.code).toBe('RELAY_BUDGET')
  } finally {
    await client.mine({ blocks: 1 })
    await client.setAutomine(true)
  }
  const { cost } = await relay(again, signed)
  expect(await client.getBalance(options.account)).toBe(parseEther('1') - cost)
  expect(await sentBy(options.account)).toBe(1)
})

test('a stray PRIVATE_KEY pays for nothing', async () => {
  const router = await world.router()
  await router.stop()
  const running = await world.routerProcess(router.storage, [], { PRIVATE_KEY: generatePrivateKey() })
  expect(await codeOf(relay(running, await sign()))).toBe('NO_RELAY')
})
