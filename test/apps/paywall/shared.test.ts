// Two paywalls with one wallet. On PostgreSQL each has a folder of its own, and else they share one.
import { expect, onTestFinished, test } from 'vitest'
import { createPaywall, findChannels } from '../../../ts/index.js'
import { createCli } from '../../support/cli.js'
import { POSTGRES } from '../../support/database.js'
import { PRICE, useMarket } from '../../support/market.js'
import { tempFolder } from '../../support/temp.js'

const market = useMarket()
const { world } = market

test('under load, with one of them killed, each payment is served once and each voucher is claimed', async () => {
  const [service, seller] = [await market.service(), await market.party(0n)]
  const home = tempFolder()
  const env = { ...world.env, PRIVATE_KEY: seller.privateKey, HUMD_DATABASE_URL: market.databaseUrl ?? '' }
  const clis = [0, 1].map(() => createCli(env, market.databaseUrl ? tempFolder() : home))
  const paywalls = clis.map((cli) =>
    cli.serve(['paywall', '--upstream', service.url, '--price', '0.01', '--token', market.token, '--port', '0']),
  )
  onTestFinished(() => Promise.all(paywalls.map((one) => one.stop())))
  const urls = await Promise.all(paywalls.map(async (one) => (await one.next()).url))
  service.answer = (_, response) => {
    if (service.seen.length === 30) paywalls[0].stop('SIGKILL')
    response.end(`answer ${service.seen.length}`)
  }

  // Each payment goes to both at once, and each complete answer is noted.
  const answers = new Map()
  async function toBoth({ pathname }, init) {
    const tries = urls.map(async (url) => {
      const response = await fetch(url + pathname, init)
      const text = await response.text()
      if (response.ok) answers.set(pathname, new Set(answers.get(pathname)).add(text))
      return new Response(text, response)
    })
    const results = (await Promise.allSettled(tries)).flatMap(({ value }) => value ?? [])
    return results.find(({ ok }) => ok) ?? results.at(-1)
  }
  const buyers = [await market.party(), await market.party(), await market.party()]
  const purchases = buyers.flatMap((buyer, index) => {
    const buy = market.fetchOf(buyer, { deposit: index ? 50n * PRICE : undefined, fetch: toBoth })
    return Array.from({ length: 6 }, async (_, lane) => {
      for (let count = 0; count < (index ? 5 : 2); count++)
        expect((await buy(`http://shop.test/${index}/${lane}/${count}`)).status).toBe(200)
    })
  })
  await Promise.all(purchases)

  expect([answers.size, [...answers.values()].filter(({ size }) => size > 1)]).toEqual([72, []])
  expect((await clis[1].run(['escrow', 'claim', '--all', '--json'])).json).toMatchObject({
    claimed: { length: 2 },
    failed: [],
  })
  const channels = await findChannels(seller.wallet, { ...world.options, party: seller.address })
  expect([channels.map(({ from }) => from.settled.length), await market.balanceOf(seller)]).toEqual([
    [30, 30],
    72n * PRICE,
  ])
})

test.runIf(POSTGRES)(
  "a seller does not move to PostgreSQL while its folder's database has unclaimed vouchers",
  async () => {
    const shop = await market.shop({ databaseUrl: undefined })
    await market.fetchOf(await market.party(), { deposit: 5n * PRICE })(shop.url)
    const moved = createPaywall(shop.seller.wallet, {
      ...world.options,
      stateDir: shop.seller.stateDir,
      databaseUrl: market.databaseUrl,
      token: market.token,
      price: PRICE,
      onError: expect.unreachable,
    })
    await expect(moved).rejects.toMatchObject({ code: 'UNCLAIMED_ELSEWHERE' })
  },
)
