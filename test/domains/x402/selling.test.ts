import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { priceList } from '../../../ts/domains/x402/http/prices.js'
import {
  encodeHeader as encode,
  headerOf,
  PRICE,
  present,
  SCHEMES,
  serveOnce,
  useMarket,
} from '../../support/market.js'

const market = useMarket()
const { paymentFor } = market

test.for(SCHEMES)('by %s, one payment buys one request, however it is sent again', async ([, deposit]) => {
  const { url, service } = await market.shop()
  const post = { method: 'POST', body: 'one' }
  const header = await paymentFor(`${url}/a`, deposit, post)
  const answers = await Promise.all([1, 2, 3, 4, 5].map(async () => (await present(`${url}/a`, header, post)).text()))
  expect(answers).toEqual(Array(5).fill('answer 1'))

  const payment = headerOf(header)
  // What an observer of the chain can put together.
  const { voucher } = payment.payload
  const copied = {
    ...payment,
    extensions: undefined,
    payload: {
      ...payment.payload,
      voucher: voucher && { ...voucher, salt: `0x${'1'.repeat(voucher.salt.length - 2)}` },
    },
  }
  const others = [
    await present(`${url}/b`, header, post),
    await present(`${url}/a`, header, { ...post, body: 'two' }),
    await present(`${url}/a`, encode(copied), post),
  ]
  expect(others.map(({ status }) => status)).toEqual([402, 409, 402])
  expect(service.seen).toHaveLength(1)
})

test.for(SCHEMES)('by %s, a payment with any part altered buys nothing', async ([, deposit]) => {
  const { url, service, errors } = await market.shop()
  const header = await paymentFor(url, deposit)
  const text = JSON.stringify({ ...headerOf(header), resource: undefined, extensions: undefined })
  const parts = [
    ...text.matchAll(
      /"(amount|asset|payTo|network|from|to|value|validBefore|nonce|signature|total|root|turnHash|salt|channelId)":"[^"]*?(\w)\w?"/g,
    ),
  ]
  expect(parts.length).toBeGreaterThan(8)
  for (const { 0: part, index } of parts) {
    // A voucher says by itself what it pays, so an offer with a higher amount beside it changes nothing.
    if (deposit && part.startsWith('"amount"')) continue
    const altered = part
      .toLowerCase()
      .replace(/^"\w+"/, part.split(':')[0])
      .replace(/(\w)(\w")$/, (_, digit, rest) => (digit === '3' ? '4' : '3') + rest)
    const { status } = await present(
      url,
      encode(JSON.parse(text.slice(0, index) + altered + text.slice(index + part.length))),
    )
    expect([400, 402], part).toContain(status)
  }
  await fc.assert(
    fc.asyncProperty(
      fc.oneof(fc.base64String({ minLength: 4 }), fc.jsonValue().map(encode)),
      async (junk) => (await present(url, junk)).status === 400,
    ),
    { numRuns: 30 },
  )
  expect([service.seen, errors]).toEqual([[], []])
})

test.for(SCHEMES)('by %s, an upstream that fails or is cut off costs no second payment', async ([, deposit]) => {
  const [{ url, service }, buyer] = [await market.shop(), await market.party()]
  const faults = [
    (_, response) => response.writeHead(500).end(),
    (_, response) => response.destroy(),
    (_, response) => response.write('half', () => setTimeout(() => response.destroy(), 50)),
    (_, response) => response.end('whole'),
  ]
  const outcomes = []
  for (service.answer of faults) {
    const response = await market.fetchOf(buyer, { deposit })(url)
    outcomes.push([
      response.status,
      response.payment.paid,
      await response.text().then(
        (text) => text.slice(0, 5),
        () => 'cut',
      ),
    ])
  }
  expect(outcomes).toEqual([
    [500, PRICE, ''],
    [502, 0n, '{"err'],
    [200, 0n, 'cut'],
    [200, 0n, 'whole'],
  ])
  expect(new Set(service.seen.map(({ headers }) => headers['idempotency-key'])).size).toBe(1)
})

test('an answer is streamed, and a body over the limit is refused', async () => {
  const [{ url, service }, buyer] = [await market.shop({ maxBodyBytes: 1000 }), await market.party()]
  let finish: () => void
  service.answer = (_, response) => {
    response.write('first')
    finish = () => response.end('last')
  }
  const reader = (await market.fetchOf(buyer)(url)).body.pipeThrough(new TextDecoderStream()).getReader()
  expect((await reader.read()).value).toBe('first')
  finish()
  expect((await reader.read()).value).toBe('last')
  expect((await market.fetchOf(buyer)(url, { method: 'PUT', body: 'x'.repeat(1001) })).status).toBe(413)
  expect(service.seen).toHaveLength(1)
})

test('routes have their prices, and no spelling of a path makes it cheaper', async () => {
  const routes = { '/free/*': 0n, '/health': 0n, 'POST /reports/*': 9n, '/dear': 7n }
  const priceOf = priceList(2n, routes)
  const asked = [
    'GET /health',
    'GET /free/a',
    'GET /other',
    'POST /reports/1',
    'GET /reports/1',
    'HEAD /dear',
    'GET /healthy',
  ]
  expect(asked.map((line) => priceOf(...line.split(' ')))).toEqual([0n, 0n, 2n, 9n, 2n, 7n, 2n])
  for (const path of [
    '/DEAR',
    '//dear',
    '/dear/',
    '/%64ear',
    '/free/..%2fdear',
    '/free/%252e%252e/dear',
    '/dear;x',
    '/free/..;/dear',
  ])
    expect(priceOf('GET', path), path).toBe(7n)
  // Under /reports for a server that decodes once, and for one that ignores case and resolves nothing.
  for (const path of ['/free/..%2freports/1%252f..%252f..%252ffree/', '/REPORTS/1%2f..%2f..'])
    expect(priceOf('POST', path), path).toBe(9n)
  expect(() => priceList(1n, { reports: 1n })).toThrow(/not a route/)

  const { url } = await market.shop({ routes })
  expect([(await fetch(`${url}/health`)).status, (await fetch(`${url}/dear`)).status]).toEqual([200, 402])
  const { accepts } = headerOf((await fetch(`${url}/dear`)).headers.get('payment-required'))
  expect(accepts.map(({ scheme, amount }) => `${scheme} ${amount}`)).toEqual(['exact 7', 'humreg-channel 7'])
})

test('the middleware sells what a Node handler writes, and gives it again without the handler', async () => {
  const paywall = await market.paywall({ routes: { '/free': 0n } })
  let calls = 0
  const url = await serveOnce((request, response) =>
    paywall.middleware(request, response, async () => {
      const body = Buffer.concat(await request.toArray())
      response.setHeader('x-saw', String(request.headers['payment-signature']))
      response.writeHead(201, { 'content-type': 'text/csv' }).write(`${++calls},`)
      response.end(body)
    }),
  )
  const post = { method: 'POST', body: 'é' }
  const header = await paymentFor(url, undefined, post)
  for (const _ of [0, 1]) {
    const response = await present(url, header, post)
    expect([
      response.status,
      response.headers.get('content-type'),
      response.headers.get('x-saw'),
      await response.text(),
    ]).toEqual([201, 'text/csv', 'undefined', '1,é'])
  }
  expect([
    (await present(url, header, { ...post, body: 'e' })).status,
    (await fetch(url)).status,
    await (await fetch(`${url}/free`)).text(),
  ]).toEqual([409, 402, '2,'])
})

test('the example runs', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['--import', 'tsx', 'examples/paid-api.ts'])
  expect(stdout).toBe('pricer sold 1.08 for 10000 by humreg-channel. Proven: true\n')
})
