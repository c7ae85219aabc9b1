// A page on another origin pays, with the official x402 client.
import cors from 'cors'
import { build } from 'esbuild'
import express from 'express'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { launchBrowser } from '../../support/browser.js'
import { PRICE, serveOnce, useMarket } from '../../support/market.js'

const PROGRAM = `
  import { ExactEvmScheme } from '@x402/evm/exact/client'
  import { wrapFetchWithPaymentFromConfig } from '@x402/fetch'
  import { privateKeyToAccount } from 'viem/accounts'

  const network = 'eip155:31337'
  globalThis.buy = async ({ url, privateKey, asset }) => {
    const paying = wrapFetchWithPaymentFromConfig(fetch.bind(globalThis), {
      schemes: [{ network, client: new ExactEvmScheme(privateKeyToAccount(privateKey)) }],
      spendControls: { allowedAssets: [{ network, asset }] },
    })
    const response = await paying(url, { method: 'POST', body: '{}', headers: { 'content-type': 'application/json' } })
    return [await response.text(), JSON.parse(atob(response.headers.get('payment-response'))).success]
  }`

const market = useMarket()
let browser: Awaited<ReturnType<typeof launchBrowser>>
let script: string

beforeAll(async () => {
  const bundling = build({ stdin: { contents: PROGRAM, resolveDir: '.' }, bundle: true, write: false })
  browser = await launchBrowser()
  script = (await bundling).outputFiles[0].text
})
afterAll(() => browser.close())

async function openPage() {
  const origin = await serveOnce((_, response) => response.setHeader('content-type', 'text/html').end('<p>Shop'))
  const page = await browser.newPage()
  onTestFinished(() => page.close())
  await page.goto(origin)
  await page.addScriptTag({ content: script })
  const buy = (url, { privateKey }) =>
    page.evaluate((order) => globalThis.buy(order).catch(({ message }) => message), {
      url,
      privateKey,
      asset: market.token,
    })
  return { origin, buy }
}

const answer = (_request, response) => response.send('1.08')
const policyFor = (origin) => cors({ origin: [origin], allowedHeaders: ['content-type'] })

const SELLERS = {
  async 'the proxy'(origin) {
    return market.shop({ upstream: await serveOnce(express().use(policyFor(origin), answer)) })
  },
  async 'the middleware, before the policy'(origin) {
    const { middleware, seller } = await market.paywall()
    return { seller, url: await serveOnce(express().use(middleware, policyFor(origin), answer)) }
  },
  async 'the middleware, after the policy'(origin) {
    const { middleware, seller } = await market.paywall()
    return { seller, url: await serveOnce(express().use(cors({ origin: [origin] }), middleware, answer)) }
  },
}

test.for(Object.keys(SELLERS))('through %s, a page pays where the service allows its origin', async (name) => {
  const [allowed, other, buyer] = [await openPage(), await openPage(), await market.party()]
  const { url, seller } = await SELLERS[name](allowed.origin)
  expect(await allowed.buy(`${url}/price`, buyer)).toEqual(['1.08', true])
  expect(await other.buy(`${url}/price`, buyer)).toBe('Failed to fetch')
  expect(await market.balanceOf(seller)).toBe(PRICE)
})
