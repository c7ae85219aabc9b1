// `humreg paywall` on the real web, and as its operator sees it.
import { once } from 'node:events'
import { request as httpRequest } from 'node:http'
import * as zlib from 'node:zlib'
import { expect, onTestFinished, test } from 'vitest'
import { createCli } from '../../support/cli.js'
import { headerOf, PRICE, present, SCHEMES, serveFront, useMarket } from '../../support/market.js'

const market = useMarket()
const { world } = market

/** As it is on the wire, with nothing decoded or left out. */
async function rawGet(url, headers = {}) {
  const [answer] = await once(httpRequest(url, { headers }).end(), 'response')
  return { status: answer.statusCode, headers: answer.headers, body: Buffer.concat(await answer.toArray()) }
}

test('an event stream has its headers at once, and keeps no-transform', async () => {
  const { url, service } = await market.shop()
  let send: () => void
  service.answer = (_, response) => {
    response
      .writeHead(200, {
        'content-type': 'text/event-stream',
        'cache-control': 'public, max-age=9, no-transform',
        'cdn-cache-control': 'max-age=9',
      })
      .flushHeaders()
    send = () => response.end('data: 1\n\n')
  }
  const response = await market.fetchOf(await market.party())(url)
  send()
  expect(['cache-control', 'cdn-cache-control', 'x-accel-buffering'].map((name) => response.headers.get(name))).toEqual(
    ['private, no-store, no-transform', null, 'no'],
  )
  expect(await response.text()).toBe('data: 1\n\n')
})

test('it keeps an idle connection for longer than a proxy does', async () => {
  const { url } = await market.shop()
  expect((await rawGet(url)).headers['keep-alive']).toBe('timeout=65')
})

test('a body goes out with the encoding that it has', async () => {
  const { url, service } = await market.shop({ routes: { '/free': 0n } })
  const zstd = zlib.zstdCompressSync?.('1.08') ?? Buffer.from('KLUv/SAEIQAAMS4wOA==', 'base64')
  const bodies = {
    gzip: zlib.gzipSync('1.08'),
    'gzip, custom': Buffer.from('coded'),
    custom: Buffer.from('coded'),
    zstd,
  }
  for (const [encoding, body] of Object.entries(bodies)) {
    service.answer = (_, response) =>
      response.writeHead(200, { 'content-encoding': encoding, 'content-length': body.length }).end(body)
    for (const answer of [
      await rawGet(`${url}/free`),
      await rawGet(url, { 'payment-signature': await market.paymentFor(url) }),
    ])
      expect(
        [
          [undefined, Buffer.from('1.08')],
          [encoding, body],
        ],
        encoding,
      ).toContainEqual([answer.headers['content-encoding'], answer.body])
  }
})

test.for(SCHEMES)('by %s, a receipt holds under a prefix that a proxy removes', async ([, deposit]) => {
  const { url } = await market.shop()
  const front = await serveFront(url, ({ request, pass }) => pass(request.url.slice('/shop/v1'.length)))
  const { payment } = await market.fetchOf(await market.party(), { deposit, receipt: true })(
    `${front}/shop/v1/price?a=1`,
  )
  expect(payment.receipt.args.request).toBe('GET /price?a=1')
})

test('an offer names the URL that a proxy on loopback was asked for, and fits in 4 KB whatever that is', async () => {
  const { url } = await market.shop({ extensions: { bazaar: { info: 'x'.repeat(13_000), schema: {} } } })
  const named = async (headers) =>
    headerOf((await rawGet(`${url}/a?b`, headers)).headers['payment-required']).resource.url
  expect([
    await named({ host: 'api.example', 'x-forwarded-proto': 'https', 'x-forwarded-prefix': '/shop' }),
    await named({ forwarded: 'for=192.0.2.1;proto=https;host="api.example:8443"' }),
    await named({ 'x-forwarded-proto': 'javascript' }),
  ]).toEqual(['https://api.example/shop/a?b', 'https://api.example:8443/a?b', `${url}/a?b`])

  for (const path of [`/${'p'.repeat(290)}`, `/?${'q'.repeat(480)}`, `/${'p'.repeat(7000)}`]) {
    const header = await market.paymentFor(`${url}/other`)
    const { headers, body } = await rawGet(url + path, {
      'payment-signature': btoa(atob(header).replace('"10000"', '"1"')),
    })
    expect([JSON.stringify(headers).length < 4000, JSON.parse(body).extensions.bazaar.info.length]).toEqual([
      true,
      13_000,
    ])
  }
})

test('the service learns who paid how much, and a client can forge none of it', async () => {
  const [{ url, service }, buyer] = [await market.shop({ routes: { '/free': 0n } }), await market.party()]
  const headers = { 'Payment-Payer': 'me', Payment_Amount: '1' }
  await market.fetchOf(buyer)(url, { headers })
  await rawGet(`${url}/free`, headers)
  await rawGet(url, { 'payment-signature': await market.paymentFor(url), connection: 'payment-amount' })
  const [paid, free, hidden] = service.seen.map((one) =>
    Object.fromEntries(Object.entries(one.headers).filter(([name]) => name.startsWith('payment'))),
  )
  expect(paid).toEqual({
    'payment-id': expect.stringMatching(/^0x\w{64}$/),
    'payment-scheme': 'exact',
    'payment-network': 'eip155:31337',
    'payment-payer': buyer.address,
    'payment-token': market.token,
    'payment-amount': String(PRICE),
  })
  expect([free, hidden['payment-amount']]).toEqual([{}, String(PRICE)])
})

test.for(SCHEMES)('by %s, earnings go to another address, and the receipt still holds', async ([, deposit]) => {
  const vault = await market.party(0n)
  const { url, seller } = await market.shop({ payTo: vault.address, claimAbove: 0n, pollMs: 20 })
  const { payment } = await market.fetchOf(await market.party(), { deposit, receipt: true })(url)
  await expect.poll(() => market.balanceOf(vault)).toBe(PRICE)
  expect([await market.balanceOf(seller), payment.receipt.signer]).toEqual([0n, seller.address])
  await expect(market.shop({ payTo: market.token })).rejects.toMatchObject({ code: 'BAD_ADDRESS' })
})

test('unpaid requests and invalid payments are limited for each caller, and buyers are not', async () => {
  const { url } = await market.shop({ rateLimit: 0.5, routes: { '/free': 0n } })
  const from = (address) => ({ headers: { 'x-forwarded-for': address } })
  const statuses = (send) =>
    Promise.all(Array.from({ length: 12 }, send)).then((all) => [...new Set(all.map(({ status }) => status))].sort())
  expect(await statuses(() => fetch(url, from('192.0.2.1')))).toEqual([402, 429])
  expect(await statuses(() => fetch(`${url}/free`, from('192.0.2.1')))).toEqual([200])

  const invalid = []
  while (invalid.length < 8) invalid.push((await present(url, 'junk', from('192.0.2.2'))).status)
  expect([invalid[0], invalid[7]]).toEqual([400, 429])
  const buy = market.fetchOf(await market.party(), { deposit: 20n * PRICE })
  for (let index = 0; index < 12; index++) expect((await buy(`${url}/${index}`, from('192.0.2.3'))).status).toBe(200)
})

test('it logs each sale as JSON, counts it, and tells its health', async () => {
  const [service, seller, buyer] = [await market.service(), await market.party(), await market.party()]
  const args = [...market.paywallArgs(service), '--log-json', '--metrics-port', '0']
  const paywall = createCli({ ...world.env, PRIVATE_KEY: seller.privateKey }).serve(args)
  onTestFinished(() => paywall.stop())
  const { url, metricsUrl } = await paywall.next()
  await (await market.fetchOf(buyer)(`${url}/price?key=sesame`)).text()

  const lines = () =>
    paywall
      .stderr()
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
  await expect
    .poll(lines)
    .toMatchObject([
      { event: 'ready' },
      { event: 'request', outcome: 'unpaid', status: 402 },
      { event: 'sale', payer: buyer.address, amount: String(PRICE), request: 'GET /price' },
      { event: 'request', outcome: 'sold', status: 200 },
    ])
  expect(paywall.stderr()).not.toContain('sesame')
  expect(await (await fetch(`${metricsUrl}/metrics`)).text()).toContain(
    `humreg_paywall_earned_total{scheme="exact"} ${PRICE}`,
  )
  expect(await (await fetch(`${url}/.well-known/humreg/health`)).json()).toEqual({ status: 'ok' })
})
