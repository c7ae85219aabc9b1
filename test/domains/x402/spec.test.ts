// What x402 asks beyond the happy path: flows, failures, extensions and facilitators.
import { x402Client } from '@x402/core/client'
import { ExactEvmScheme } from '@x402/evm/exact/client'
import { wrapFetchWithPayment } from '@x402/fetch'
import { concat } from 'viem'
import { expect, onTestFinished, test } from 'vitest'
import { officialFacilitator, officialFetch, startOfficialSeller } from '../../../scripts/bench/x402/official.js'
import { bazaarExtension } from '../../../ts/domains/x402/http/bazaar.js'
import { devTokenAbi } from '../../../ts/generated/DevToken.js'
import { artifact } from '../../support/artifacts.js'
import { encodeHeader, headerOf, PRICE, present, serveFront, serveOnce, useMarket } from '../../support/market.js'

const market = useMarket()
const { world } = market
const network = 'eip155:31337'
const termsOf = async (url, init) => headerOf((await fetch(url, init)).headers.get('payment-required'))
const failureOf = (call) =>
  call.then(
    ({ status }) => status,
    ({ code, message }) => `${code}: ${message}`,
  )
const newFacilitator = async () => officialFacilitator((await market.party()).wallet.account, world.subnet.chain.url)

/** A seller that asks for these terms, and gives back the payment that it gets. */
async function echoingSeller(offers, more = {}) {
  const base = {
    scheme: 'exact',
    network,
    amount: String(PRICE),
    asset: market.token,
    payTo: market.token,
    maxTimeoutSeconds: 60,
  }
  const accepts = offers.map((offer) => ({
    ...base,
    ...offer,
    extra: { name: 'Dev Dollar', version: '1', ...offer.extra },
  }))
  return serveOnce(({ headers: { 'payment-signature': payment } }, response) =>
    payment
      ? response.end(atob(payment))
      : response.writeHead(402, { 'payment-required': encodeHeader({ x402Version: 2, accepts, ...more }) }).end(),
  )
}

test('an offer says that it is settled upfront, and with the default flow a failure costs the official client nothing', async () => {
  const flowsOf = async ({ url }) => (await termsOf(url)).accepts.map(({ extra }) => extra.paymentFlow)
  const [upfront, after, buyer] = [
    await market.shop(),
    await market.shop({ flow: 'authorization' }),
    await market.party(),
  ]
  expect([await flowsOf(upfront), await flowsOf(after)]).toEqual([
    ['upfront', 'upfront'],
    [undefined, 'upfront'],
  ])

  const ways = [
    (_, response) => response.writeHead(404).end(),
    (_, response) => response.write('half', () => setTimeout(() => response.destroy(), 20)),
    (_, response) => response.end('whole'),
    (_, response) => response.writeHead(200, { 'content-type': 'text/event-stream' }).end('event'),
  ]
  const outcomes = []
  for (after.service.answer of ways) {
    const { status, headers } = await officialFetch(buyer.wallet.account, market.token)(after.url)
    outcomes.push([status, headers.has('payment-response'), (await market.balanceOf(after.seller)) / PRICE])
  }
  expect(outcomes).toEqual([
    [404, false, 0n],
    [502, false, 0n],
    [200, true, 1n],
    [200, true, 2n],
  ])
})

test('with the default flow, copies of a payment are served once, and an answer is withheld until it is paid', async () => {
  const { url, service, seller } = await market.shop({ flow: 'authorization' })
  const header = await market.paymentFor(url)
  const texts = await Promise.all([1, 2, 3, 4].map(async () => (await present(url, header)).text()))
  expect([texts, await market.balanceOf(seller)]).toEqual([Array(4).fill('answer 1'), PRICE])

  const buyer = await market.party(PRICE)
  const call = (functionName, to) =>
    buyer.wallet.writeContractSync({ address: market.token, abi: devTokenAbi, functionName, args: [to, PRICE] })
  service.answer = (_, response) => call('transfer', market.token).then(() => response.end('the work'))
  expect(await failureOf(market.fetchOf(buyer)(url))).toMatch(/^PAYMENT_REFUSED.*No money has moved/)
  await call('mint', buyer.address)
  expect([await (await market.fetchOf(buyer)(url)).text(), service.seen.length]).toEqual(['the work', 2])
})

test("a refusal has the spec's header and code", async () => {
  const { url } = await market.shop()
  const response = await officialFetch((await market.party(0n)).wallet.account, market.token)(url)
  expect([response.status, headerOf(response.headers.get('payment-response'))]).toEqual([
    402,
    { success: false, errorReason: 'insufficient_funds', transaction: '', network },
  ])
})

test("an official seller's failed settlement is told with its reason, and with what became of the money", async () => {
  const [facilitator, seller, buyer] = [await newFacilitator(), await market.party(0n), await market.party()]
  const realSettle = facilitator.settle.bind(facilitator)
  let settle: (...args: unknown[]) => Promise<object>
  facilitator.settle = async (...args) => ({ network, transaction: '', success: false, ...(await settle(...args)) })
  const server = await startOfficialSeller(
    facilitator,
    { payTo: seller.address, asset: market.token, amount: PRICE },
    () => 'theirs',
  )
  onTestFinished(server.stop)
  const buy = () => failureOf(market.fetchOf(buyer)(server.url))

  settle = async () => ({ errorReason: 'relayer_out_of_gas' })
  expect(await buy()).toMatch(/^PAYMENT_REFUSED.*relayer_out_of_gas.*No money has moved/)
  settle = async () => ({ errorReason: 'settlement_pending', transaction: '0xabc' })
  expect(await buy()).toMatch(/^PAYMENT_PENDING.*0xabc.*may still move/)
  settle = (...args) => realSettle(...args).then(() => ({ errorReason: 'timed_out' }))
  expect([await buy(), await market.spentBy(buyer)]).toEqual([
    expect.stringMatching(/^PAID_UNANSWERED.*timed_out/),
    PRICE,
  ])
})

test("a service's own 402 is its answer, and version 1 is named as such", async () => {
  const [{ url, service }, buyer] = [await market.shop({ routes: { '/free': 0n } }), await market.party()]
  service.answer = (_, response) => response.writeHead(402).end('top up your plan')
  const [paid, free] = [await market.fetchOf(buyer)(url), await market.fetchOf(buyer)(`${url}/free`)]
  expect([await paid.text(), paid.payment.paid, await free.text(), free.payment]).toEqual([
    'top up your plan',
    PRICE,
    'top up your plan',
    null,
  ])

  const old = await serveOnce((_, response) =>
    response.writeHead(402, { 'content-length': 17 }).end('{"x402Version":1}'),
  )
  expect(await failureOf(market.fetchOf(buyer)(old))).toMatch(/not by x402 version 2/)
})

test('unknown flows, upto and Permit2 are skipped or named, and the default flow is preferred', async () => {
  const buy = market.fetchOf(await market.party())
  const [upto, permit2, escrow] = [
    { scheme: 'upto' },
    { extra: { assetTransferMethod: 'permit2' } },
    { extra: { paymentFlow: 'escrow' } },
  ]
  const refusal = await failureOf(buy(await echoingSeller([upto, permit2, escrow])))
  expect(refusal).toMatch(
    /^NO_OFFER.*"upto" or exact by Permit2 or the payment flow "escrow", which humreg does not support/,
  )
  expect(refusal).not.toMatch(/subnet/)

  const url = await echoingSeller([escrow, { extra: { paymentFlow: 'upfront' } }, { maxTimeoutSeconds: 99 }])
  expect((await (await buy(url)).json()).accepted.maxTimeoutSeconds).toBe(99)
})

test('a buyer echoes extensions that fit, and fills in only those that the seller speaks', async () => {
  const buy = market.fetchOf(await market.party(), { receipt: true })
  const sentTo = async (more, offers = [{}]) => (await (await buy(await echoingSeller(offers, more))).json()).extensions
  const small = { info: { a: 1 }, schema: {} }
  const identifier = { 'payment-identifier': { info: { required: true }, schema: {} } }

  expect(await sentTo({ extensions: { small, bazaar: { info: 'x'.repeat(10_000), schema: {} } } })).toEqual({ small })
  expect(await sentTo({ extensions: identifier })).toEqual({
    'payment-identifier': { info: { required: true, id: expect.stringMatching(/^[\w-]{16,128}$/) }, schema: {} },
  })
  // The terms of humreg 0.2, which announces nothing, and reads its fields beside `info`.
  const { humreg } = await sentTo({ error: 'Payment required', resource: { url: 'http://shop' } }, [
    { maxTimeoutSeconds: 300 },
  ])
  expect(humreg).toMatchObject({ info: {}, schema: {}, receipt: true, secret: expect.any(String) })
})

test('a buyer of humreg 0.2 gets its receipt, and learns which vouchers are missing', async () => {
  const [{ url }, buyer] = [await market.shop(), await market.party()]
  const exact = {
    ...headerOf(await market.paymentFor(url)),
    extensions: { humreg: { secret: `0x${'1'.repeat(32)}`, receipt: true } },
  }
  expect(
    headerOf((await present(url, encodeHeader(exact))).headers.get('payment-response')).extensions.humreg.receipt.tool,
  ).toBe('http 200')

  const payments = []
  const losing = await serveFront(url, ({ pass, payment }) =>
    payment && payments.push(payment) ? new Response(null, { status: 502 }) : pass(),
  )
  for (const path of ['/a', '/b']) await market.fetchOf(buyer, { deposit: 5n * PRICE })(losing + path)
  expect((await termsOf(`${url}/b`, { headers: { 'payment-signature': payments[1] } })).extensions.humreg.next).toBe(0)
})

test('with a payment identifier, a client that signs anew for each try pays once', async () => {
  const { url, service, seller } = await market.shop()
  async function clientWith(id) {
    const client = x402Client.fromConfig({
      schemes: [{ network, client: new ExactEvmScheme((await market.party()).wallet.account) }],
      spendControls: { allowedAssets: [{ network, asset: market.token }] },
    })
    client.onBeforePaymentCreation(
      async ({ paymentRequired }) => void Object.assign(paymentRequired.extensions['payment-identifier'].info, { id }),
    )
    return wrapFetchWithPayment(fetch, client)
  }
  const [buy, other] = [await clientWith('order_0123456789'), await clientWith('order_0123456789')]
  const answers = [
    await buy(url),
    await buy(url),
    await buy(`${url}/else`),
    await buy(url.concat('/'), { method: 'DELETE' }),
    await other(url),
  ]
  expect(await Promise.all(answers.map((one) => (one.ok ? one.text() : one.status)))).toEqual([
    'answer 1',
    'answer 1',
    409,
    409,
    'answer 2',
  ])
  expect([service.seen.length, await market.balanceOf(seller)]).toEqual([2, 2n * PRICE])
})

test('a facilitator gets its token, the resource and bazaar, and a refused token is no reason to retry', async () => {
  const facilitator = await newFacilitator()
  const state = { token: 'sesame', settled: undefined, kinds: facilitator.getSupported().kinds }
  const url = await serveOnce(async (request, response) => {
    if (request.headers.authorization !== `Bearer ${state.token} ${request.url}`) return response.writeHead(401).end()
    if (request.url === '/supported') return response.end(JSON.stringify({ kinds: state.kinds }))
    state.settled = JSON.parse(Buffer.concat(await request.toArray()))
    response.end(
      JSON.stringify(await facilitator.settle(state.settled.paymentPayload, state.settled.paymentRequirements)),
    )
  })
  const facilitatorHeaders = async ({ url: asked }) => ({ Authorization: `Bearer sesame ${new URL(asked).pathname}` })
  await expect(market.shop({ facilitator: url })).rejects.toMatchObject({ code: 'FACILITATOR_UNAUTHORIZED' })

  const shop = await market.shop({
    facilitator: url,
    facilitatorHeaders,
    extensions: bazaarExtension,
    publicUrl: 'https://api.example/v1/',
  })
  const buy = market.fetchOf(await market.party())
  expect((await buy(`${shop.url}/a?b`)).status).toBe(200)
  expect(state.settled.paymentPayload).toMatchObject({
    resource: { url: 'https://api.example/v1/a?b' },
    extensions: { bazaar: { info: { input: { method: 'GET' } } } },
  })
  expect(Object.keys(state.settled.paymentPayload.extensions)).toEqual(['bazaar'])

  state.kinds = []
  await expect(market.shop({ facilitator: url, facilitatorHeaders })).rejects.toMatchObject({
    code: 'FACILITATOR_UNSUPPORTED',
  })
  state.token = 'changed'
  const refused = await buy(shop.url)
  expect([refused.status, refused.headers.has('retry-after'), shop.errors[0].code]).toEqual([
    500,
    false,
    'FACILITATOR_UNAUTHORIZED',
  ])
})

test('a contract wallet pays by ERC-1271, with a signature of any length', async () => {
  const [{ url, seller }, owner] = [await market.shop(), await market.party()]
  const address = await world.subnet.chain.deploy({ ...artifact('IndexedWallet'), args: [owner.address] })
  await owner.wallet.writeContractSync({
    address: market.token,
    abi: devTokenAbi,
    functionName: 'mint',
    args: [address, PRICE],
  })
  const signTypedData = async (typed) => concat(['0x00', await owner.wallet.account.signTypedData(typed)])
  expect([
    (await officialFetch({ address, signTypedData }, market.token)(url)).status,
    await market.balanceOf(seller),
  ]).toEqual([200, PRICE])
})
