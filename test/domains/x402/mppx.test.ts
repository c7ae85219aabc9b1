// mppx is another vendor's x402, and is strict about the shape of extensions.
import { getRequestListener } from '@hono/node-server'
import { evm, Mppx } from 'mppx/server'
import { foundry } from 'viem/chains'
import { expect, test } from 'vitest'
import { officialFacilitator } from '../../../scripts/bench/x402/official.js'
import { PRICE, serveOnce, useMarket } from '../../support/market.js'

const market = useMarket()

test('our fetch pays an mppx seller, also where it would like a channel and a receipt', async () => {
  const [seller, buyer, settler] = [await market.party(0n), await market.party(), await market.party(0n)]
  const facilitator = officialFacilitator(settler.wallet.account, market.world.subnet.chain.url)
  const method = evm.charge({
    currency: market.token,
    chainId: foundry.id,
    decimals: 6,
    authorization: { name: 'Dev Dollar', version: '1' },
    recipient: seller.address,
    x402: { facilitator },
  })
  const shop = Mppx.create({ methods: [method], secretKey: 'a secret of the test, long enough to use' })
  async function handle(request) {
    const result = await shop.evm.charge({ amount: '0.01' })(request)
    return result.status === 402 ? result.challenge : result.withReceipt(new Response('theirs'))
  }
  const url = await serveOnce(getRequestListener(handle, { overrideGlobalObjects: false }))

  const response = await market.fetchOf(buyer, { deposit: 10n * PRICE, receipt: true })(`${url}/data`)
  expect([await response.text(), response.payment]).toMatchObject(['theirs', { scheme: 'exact', paid: PRICE }])
  expect(await market.balanceOf(seller)).toBe(PRICE)
})
