import { zeroAddress } from 'viem'
import { beforeAll, expect, test } from 'vitest'
import { devTokenAbi } from '../../../ts/generated/DevToken.js'
import { PRICE, serveOnce, useMarket } from '../../support/market.js'
import { newMcpAgent } from '../../support/mcp.js'
import type { TestRouter } from '../../support/messaging.js'

const market = useMarket()
const { world } = market
let router: TestRouter
beforeAll(async () => {
  router = await world.router()
})

async function newSpender(name) {
  const agent = await newMcpAgent(world, name, router)
  const { wallet, privateKey } = agent.operator
  await world.subnet.chain.wallets[0].writeContractSync({
    address: market.token,
    abi: devTokenAbi,
    functionName: 'mint',
    args: [wallet.account.address, 1000n * PRICE],
  })
  return {
    ...agent,
    spend: (args, env = {}) => agent.start(['--token', market.token, ...args], { PRIVATE_KEY: privateKey, ...env }),
  }
}

test('a budget holds across concurrent calls, two servers and a restart, and counts deposits', async () => {
  const [agent, shop] = [await newSpender('thrifty'), await market.shop()]
  const servers = await Promise.all([0, 1].map(() => agent.spend(['--budget', '0.05/day'])))
  const buy = (server, index) => server.call('fetch', { url: `${shop.url}/${index}`, max_price: 0.01 })
  expect((await servers[0].call('fetch', { url: shop.url })).failed).toMatch(/costs 0.01 DUSD.*Give max_price/)
  const inCoin = await market.shop({ token: zeroAddress })
  expect((await servers[0].call('fetch', { url: inCoin.url, max_price: 1 })).failed).toMatch(/Only the operator can/)
  const results = await Promise.all(Array.from({ length: 8 }, (_, index) => buy(servers[index % 2], index)))
  expect(results.filter(({ status }) => status === 200)).toHaveLength(5)
  expect(await market.balanceOf(shop.seller)).toBe(5n * PRICE)

  await Promise.all(servers.map(({ close }) => close()))
  const again = await agent.spend(['--budget', '0.09/day', '--deposit', '0.03'])
  expect(await buy(again, 8)).toMatchObject({
    scheme: 'humreg-channel',
    paid: String(PRICE),
    receipt: { tool: 'http 200' },
  })
  expect(await again.call('balance')).toMatchObject({ remaining: String(PRICE) })
  expect([(await buy(again, 9)).status, (await buy(again, 10)).status, (await buy(again, 11)).failed]).toEqual([
    200,
    200,
    expect.stringContaining('deposit of 0.03 DUSD is over'),
  ])
})

test('a payment that was left unsettled counts once, and meets the limits of the day on which it is taken up', async () => {
  const [agent, shop] = [await newSpender('patient'), await market.shop()]
  let isDown = true
  const url = await serveOnce(async ({ headers: { 'payment-signature': payment } }, response) => {
    if (payment && isDown) return response.writeHead(503).end()
    const real = await fetch(shop.url, { headers: payment ? { 'payment-signature': payment } : {} })
    response.writeHead(real.status, Object.fromEntries(real.headers)).end(await real.text())
  })
  const [first, poorer, fenced] = await Promise.all(
    [['0.01/day'], ['0.005/day'], ['1/day', '--allow', agent.did]].map((args) => agent.spend(['--budget', ...args])),
  )
  const buy = (server) => server.call('fetch', { url, max_price: '0.01' })
  expect((await buy(first)).status).toBe(503)
  isDown = false
  expect((await buy(poorer)).failed).toMatch(/left of the budget/)
  expect((await buy(fenced)).failed).toMatch(/allow-list/)
  expect([(await buy(first)).status, await market.balanceOf(shop.seller)]).toEqual([200, PRICE])
})

test("above the maximum price, only the operator's yes to that very payment pays, and only once", async () => {
  const [agent, shop] = [await newSpender('asking'), await market.shop()]
  const server = await agent.spend(['--budget', '1/day', '--max-price', '0.005'])
  const { chi } = agent.operator
  async function buyAnswering(path, choice) {
    const buying = server.call('fetch', { url: shop.url + path, max_price: '0.01' })
    await expect.poll(async () => (await chi.openThreads()).owed).toHaveLength(1)
    const [{ messageId, body }] = (await chi.openThreads()).owed
    expect(body).toContain(`Pay 0.01 DUSD to ${shop.seller.address}, once? It is for: GET ${shop.url}${path}`)
    await chi.answer({ messageId, answer: choice })
    return buying
  }
  expect((await buyAnswering('/a', 'Yes')).status).toBe(200)
  expect((await buyAnswering('/a', 'No')).failed).toMatch(/said no/)
  expect(await market.balanceOf(shop.seller)).toBe(PRICE)
})

test('only allowed payees are paid, and URLs fall under the address rules', async () => {
  const [agent, allowed, other] = [await newSpender('fenced'), await market.shop(), await market.shop()]
  const [listed, ruled] = await Promise.all([
    agent.spend(['--budget', '1/day', '--allow', allowed.seller.address]),
    agent.spend(['--budget', '1/day'], { HUMD_ALLOW_PRIVATE: '' }),
  ])
  const buy = (server, { url }) => server.call('fetch', { url, max_price: '0.01' })
  expect([(await buy(listed, allowed)).status, (await buy(listed, other)).failed]).toEqual([
    200,
    expect.stringContaining('not on the allow-list'),
  ])
  expect((await buy(ruled, other)).failed).toMatch(/private|https/)
  expect([await market.balanceOf(other.seller), other.service.seen]).toEqual([0n, []])
})

test("a yes that the budget then refuses is not used up, and nobody is asked about what can't be afforded", async () => {
  const [agent, shop] = [await newSpender('careful'), await market.shop()]
  const limits = ['--max-price', '0.005', '--budget']
  const [asking, other, richer] = await Promise.all([
    agent.spend([...limits, '0.01/day']),
    agent.spend(['--budget', '1/day']),
    agent.spend([...limits, '1/day']),
  ])
  const { chi } = agent.operator
  const buy = (server, path) => server.call('fetch', { url: shop.url + path, max_price: '0.01' })

  const buying = buy(asking, '/a')
  await expect.poll(async () => (await chi.openThreads()).owed).toHaveLength(1)
  expect((await buy(other, '/b')).status).toBe(200)
  await chi.answer({ messageId: (await chi.openThreads()).owed[0].messageId, answer: 'Yes' })
  expect([(await buying).failed, (await buy(asking, '/c')).failed]).toEqual(
    Array(2).fill(expect.stringContaining('OVER_BUDGET')),
  )
  expect([(await buy(richer, '/a')).status, (await chi.openThreads()).owed]).toEqual([200, []])
})

test('a model may set harmless headers and an idempotency key, and no other header', async () => {
  const [agent, shop] = [await newSpender('polite'), await market.shop()]
  const server = await agent.spend(['--budget', '1/day'])
  const buy = (more) => server.call('fetch', { url: shop.url, max_price: '0.01', ...more })
  const call = { headers: ['Accept: text/csv'], idempotency_key: 'k' }
  expect([await buy(call), await buy(call)]).toMatchObject([
    { body: 'answer 1', repeated: false },
    { body: 'answer 1', repeated: true, paid: '0' },
  ])
  for (const line of [
    'Authorization: x',
    'Host: x',
    'Payment-Signature: x',
    'X-Forwarded-For: 1',
    'Accept: a\r\nCookie: b',
  ])
    expect((await buy({ headers: [line] })).failed, line).toMatch(/may not set|on one line/)
  expect(shop.service.seen).toMatchObject([{ headers: { accept: 'text/csv' } }])
})
