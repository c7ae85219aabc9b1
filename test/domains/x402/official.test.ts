// Against the official x402 packages, in both directions.
import { expect, onTestFinished, test } from 'vitest'
import { officialFacilitator, officialFetch, startOfficialSeller } from '../../../scripts/bench/x402/official.js'
import { headerOf, PRICE, serveOnce, useMarket } from '../../support/market.js'

const market = useMarket()
const newFacilitator = async () =>
  officialFacilitator((await market.party()).wallet.account, market.world.subnet.chain.url)

test('the official client pays our paywall', async () => {
  const [shop, buyer] = [await market.shop(), await market.party()]
  const response = await officialFetch(buyer.wallet.account, market.token)(`${shop.url}/a?b=1`, {
    method: 'POST',
    body: 'hi',
  })
  expect(await response.text()).toBe('answer 1')
  expect(headerOf(response.headers.get('payment-response'))).toMatchObject({
    success: true,
    payer: buyer.address,
    transaction: expect.stringMatching(/^0x\w{64}$/),
  })
  expect(await market.balanceOf(shop.seller)).toBe(PRICE)
  expect(shop.service.seen).toMatchObject([{ url: '/a?b=1', body: 'hi' }])
  expect(shop.service.seen[0].headers).not.toHaveProperty('payment-signature')
})

test('our fetch pays the official server, and never twice for an answer that was lost', async () => {
  const [seller, buyer] = [await market.party(0n), await market.party()]
  const server = await startOfficialSeller(
    await newFacilitator(),
    { payTo: seller.address, asset: market.token, amount: PRICE },
    () => 'theirs',
  )
  onTestFinished(server.stop)
  const response = await market.fetchOf(buyer, { deposit: 10n * PRICE })(server.url)
  expect([await response.text(), response.payment]).toMatchObject([
    'theirs',
    { scheme: 'exact', paid: PRICE, payTo: seller.address },
  ])

  const losing = async (url, init) =>
    (await fetch(url, init)).ok ? Promise.reject(new Error('reset')) : fetch(url, init)
  await expect(market.fetchOf(buyer, { fetch: losing })(server.url)).rejects.toMatchObject({ code: 'PAID_UNANSWERED' })
  expect(await market.balanceOf(seller)).toBe(2n * PRICE)
})

test("a facilitator settles for a seller with no gas, also when the facilitator's answer is lost", async () => {
  const facilitator = await newFacilitator()
  let fault = ''
  const url = await serveOnce(async (request, response) => {
    if (request.url === '/supported') return response.end(JSON.stringify(facilitator.getSupported()))
    const { paymentPayload, paymentRequirements } = JSON.parse(Buffer.concat(await request.toArray()).toString())
    const settled = fault === 'down' ? {} : await facilitator.settle(paymentPayload, paymentRequirements)
    response.writeHead(fault ? 502 : 200).end(fault ? '' : JSON.stringify(settled))
  })
  const shop = await market.shop({ facilitator: url })
  await market.world.subnet.chain.client.setBalance({ address: shop.seller.address, value: 0n })
  const buy = market.fetchOf(await market.party())
  const outcomes = []
  for (fault of ['', 'lost', 'down', '']) {
    const response = await buy(shop.url)
    await response.text()
    outcomes.push([response.status, (await market.balanceOf(shop.seller)) / PRICE])
  }
  expect(outcomes).toEqual([
    [200, 1n],
    [200, 2n],
    [503, 2n],
    [200, 3n],
  ])
})
