// A paid handler beside an unpaid one, in Express and Hono.
import { request as httpRequest } from 'node:http'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { getRequestListener } from '@hono/node-server'
import compression from 'compression'
import cors from 'cors'
import express from 'express'
import { Hono } from 'hono'
import { cors as honoCors } from 'hono/cors'
import { expect, test } from 'vitest'
import { PRICE, present, serveOnce, useMarket } from '../../support/market.js'

const market = useMarket()
const ORIGIN = 'https://app.example'
const ADDED = /^(date|cache-control|payment-response|transfer-encoding|x-accel-buffering)$/

async function seenOf(response) {
  const headers = [...response.headers].filter(([name]) => !ADDED.test(name))
  return {
    status: `${response.status} ${response.statusText}`,
    headers,
    body: await response.text().catch(() => 'cut'),
  }
}

const HANDLERS = {
  json: (request, response) => response.status(201).cookie('a', '1').cookie('b', '2').json({ got: request.body }),
  file: (_, response) => response.sendFile('LICENSE', { root: '.' }),
  'status text': (_, response) => response.writeHead(200, 'Fine', ['x-list', ['1', '2']]).end('é', 'latin1'),
  'no content': (_, response) => response.sendStatus(204),
  pipeline: (_, response) => pipeline(Readable.from(Array(40).fill('x'.repeat(50_000))), response.type('text')),
  states(_, response) {
    const before = [response.headersSent, response.writableEnded]
    response.setHeader('x-set', '1').write('a')
    const refused = [
      () => response.setHeader('x-late', '1'),
      () => response.writeHead(200),
      () => response.write(5),
    ].map((call) => {
      try {
        return call()
      } catch (error) {
        return error.code
      }
    })
    response.end(
      JSON.stringify([before, response.headersSent, response.writableEnded, response.getHeader('x-set'), refused]),
    )
  },
  'a fallback after the end'(_, response, next) {
    response.send('first')
    next()
  },
  'an error before the head': (_, __, next) => next(new Error('broken')),
}

test.for(['none', 'before', 'after'])(
  'in Express, with compression %s, a paid handler gives what an unpaid one does',
  async (place) => {
    const paywall = await market.paywall({ price: 0n, routes: { '/paid/:name': PRICE } })
    const app = express()
    if (place === 'before') app.use(compression())
    app.use(paywall.middleware)
    if (place === 'after') app.use(compression())
    app.use(express.json())
    app.post('/:way/:name', (request, response, next) => HANDLERS[request.params.name](request, response, next))
    app.use((_, response) => response.headersSent || response.sendStatus(404))
    app.use((error, _request, response, _next) => response.status(500).send(error.message))
    const url = await serveOnce(app)
    const buy = market.fetchOf(await market.party(), { deposit: 20n * PRICE })

    const init = { method: 'POST', body: '{"a":1}', headers: { 'content-type': 'application/json' } }
    for (const name of Object.keys(HANDLERS)) {
      const [free, paid] = [
        await seenOf(await fetch(`${url}/free/${name}`, init)),
        await seenOf(await buy(`${url}/paid/${name}`, init)),
      ]
      // An answer that ends at once goes out in one piece, with its length.
      if (!free.headers.some(([header]) => header === 'content-length'))
        paid.headers = paid.headers.filter(([header]) => header !== 'content-length')
      expect(paid, name).toEqual(free)
    }
    expect(paywall.errors).toEqual([])
  },
)

test.for(['before', 'after'])('with compression %s the paywall, flush sends an event at once', async (place) => {
  const paywall = await market.paywall()
  const steps = place === 'before' ? [compression(), paywall.middleware] : [paywall.middleware, compression()]
  let finish: () => void
  const app = express().use(...steps, (_, response) => {
    response.type('text/event-stream').write('data: 1\n\n')
    response.flush()
    finish = () => response.end()
  })
  const response = await market.fetchOf(await market.party())(await serveOnce(app))
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader()
  expect([response.headers.get('content-encoding'), (await reader.read()).value]).toEqual([
    expect.any(String),
    'data: 1\n\n',
  ])
  finish()
  expect((await reader.read()).done).toBe(true)
})

test('a receipt holds for a compressing app under a mount path, and the handler learns who paid in every form', async () => {
  const [paywall, buyer] = [await market.paywall(), await market.party()]
  const router = express
    .Router()
    .use(paywall.middleware, compression({ threshold: 0 }), ({ headers, rawHeaders, headersDistinct }, response) =>
      response.json([
        headers['payment-payer'],
        headersDistinct['payment-payer'],
        rawHeaders.filter((text) => /forged|signature/i.test(text)),
      ]),
    )
  const url = await serveOnce(express().use('/api', router))
  const response = await market.fetchOf(buyer, { receipt: true })(`${url}/api/x`, {
    headers: { 'Payment-Payer': 'forged', Payment_Amount: 'forged' },
  })
  expect([await response.json(), response.payment.receipt.args.request]).toEqual([
    [buyer.address, [buyer.address], []],
    'GET /api/x',
  ])
})

test('a repeated voucher can name no other payer to the service', async () => {
  const { url, service } = await market.shop()
  const payment = JSON.parse(atob(await market.paymentFor(url, 10n * PRICE)))
  const { payer } = payment.payload.voucher
  service.answer = (_, response) => response.writeHead(500).end()
  await present(url, btoa(JSON.stringify(payment)))
  payment.payload.voucher.payer = market.token
  await present(url, btoa(JSON.stringify(payment)))
  expect(service.seen.map(({ headers }) => headers['payment-payer'])).toEqual([payer, payer])
})

const CORS_APPS = {
  'Express, with cors before the paywall': (paywall, policy) =>
    express().use(cors(policy), paywall.middleware, (_, response) => response.send('sold')),
  'Express, with cors after it': (paywall, policy) =>
    express().use(paywall.middleware, cors(policy), (_, response) => response.send('sold')),
  Hono: (paywall, policy) =>
    getRequestListener(
      paywall.protect(new Hono().use(honoCors(policy)).all('*', (context) => context.text('sold')).fetch),
      { overrideGlobalObjects: false },
    ),
}
test.for(Object.keys(CORS_APPS))('in %s, a page may read the 402 where the policy allows its origin', async (kind) => {
  const url = await serveOnce(CORS_APPS[kind](await market.paywall(), { origin: [ORIGIN] }))
  const allowed = ({ status, headers }) => [
    status,
    headers.get('access-control-allow-origin'),
    /payment-required, payment-response/.test(headers.get('access-control-expose-headers')),
  ]
  const from = (origin) => ({ method: 'POST', body: 'x', headers: { origin } })
  const asking = {
    origin: ORIGIN,
    'access-control-request-method': 'POST',
    'access-control-request-headers': 'payment-signature',
  }
  const preflight = await fetch(url, { method: 'OPTIONS', headers: asking })

  expect([preflight.status, preflight.headers.get('access-control-allow-headers')]).toEqual([
    204,
    expect.stringContaining('payment-signature'),
  ])
  expect([allowed(await fetch(url, from(ORIGIN))), allowed(await fetch(url, from('https://other.example')))]).toEqual([
    [402, ORIGIN, true],
    [402, null, false],
  ])
  expect(allowed(await market.fetchOf(await market.party())(url, from(ORIGIN)))).toEqual([200, ORIGIN, true])
})

test('a service that ignores the method gives nothing away to a preflight', async () => {
  const { url, service } = await market.shop()
  service.answer = (_, response) => response.writeHead(200, { 'x-price': '1.08' }).end('1.08')
  const preflight = await fetch(url, {
    method: 'OPTIONS',
    headers: { origin: ORIGIN, 'access-control-request-method': 'GET' },
  })
  expect([
    await preflight.text(),
    preflight.headers.get('x-price'),
    (await fetch(url, { method: 'OPTIONS' })).status,
  ]).toEqual(['', null, 402])
})

test("protect keeps a handler's arguments and its request's class, and sells a redirect that it throws", async () => {
  class NextRequest extends Request {
    get nextUrl() {
      return new URL(this.url)
    }
  }
  const redirect = Object.assign(new Error('NEXT_REDIRECT'), { digest: 'NEXT_REDIRECT;replace;/paid;307;' })
  const notFound = Object.assign(new Error('404'), { digest: 'NEXT_HTTP_ERROR_FALLBACK;404' })
  const route = (await market.paywall({ routes: { '/free': 0n } })).protect(async (request, { id }) => {
    const thrown = { '/away': redirect, '/remix': Response.redirect('http://127.0.0.1/free', 307), '/none': notFound }
    if (request.nextUrl.pathname in thrown) throw thrown[request.nextUrl.pathname]
    return new Response(`${request.nextUrl.pathname} ${id} ${await request.text()}`)
  })
  const caught = []
  const send = (url, init) =>
    route(new NextRequest(url, init), { id: 7 }).catch(
      (error) => caught.push(error) && new Response(null, { status: 404 }),
    )
  const buy = market.fetchOf(await market.party(), { fetch: send })
  const texts = []
  for (const path of ['/free', '/paid', '/away', '/remix', '/none'])
    texts.push(await (await buy(`http://127.0.0.1${path}`, { method: 'POST', body: 'b' })).text())
  expect([texts, caught]).toEqual([['/free 7 b', '/paid 7 b', '/paid 7 b', '/free 7 b', ''], [notFound]])
})

test('the middleware refuses a target that the next handler would read in its own way', async () => {
  const paywall = await market.paywall({ routes: { '/free/*': 0n, '/': 0n } })
  const { port } = new URL(
    await serveOnce((request, response) => paywall.middleware(request, response, () => response.end())),
  )
  const statusOf = (path) =>
    new Promise((resolve) => httpRequest({ port, path }, (answer) => resolve(answer.resume().statusCode)).end())
  const statuses = {
    '/free/x': 200,
    'http://shop.example/free/x': 200,
    'http://x:99999/reports': 402,
    'http://1.2.3.4.5/reports': 402,
    'http:///reports': 400,
    '/x/../free/': 400,
    '/x/%2e%2E/free/': 400,
    '/free\\x': 400,
  }
  for (const [target, status] of Object.entries(statuses)) expect(await statusOf(target), target).toBe(status)
})
