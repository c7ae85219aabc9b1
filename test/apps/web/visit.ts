import axe from 'axe-core'
import { expect, onTestFinished } from 'vitest'

/** A new visitor. The test fails on an uncaught error, a breach of the policy, or a request to any but `origins`. */
export async function visit(browser, origins: string[]) {
  const page = await browser.newPage()
  const faults: string[] = []
  page.setDefaultTimeout(25_000)
  page.on('pageerror', (error) => faults.push(error.message))
  page.on('request', (request) => origins.includes(new URL(request.url()).origin) || faults.push(request.url()))
  await page.exposeFunction('breached', (what) => faults.push(what))
  await page.addInitScript(() =>
    addEventListener(
      'securitypolicyviolation',
      ({ effectiveDirective: what }) => what === 'connect-src' || breached(what),
    ),
  )
  onTestFinished(async () => {
    await page.close()
    expect(faults).toEqual([])
  })
  const press = (name) => page.getByRole('button', { name }).first().click()
  return {
    page,
    press,
    see: (text) => page.getByText(text).first().waitFor(),
    open: (name) => page.getByRole('link', { name }).first().click(),
    fill: (label, text) => page.getByRole('textbox', { name: label }).last().fill(text),
    upload: (content) =>
      page
        .locator('[type=file]')
        .first()
        .setInputFiles({ name: 'file', mimeType: 'text/plain', buffer: Buffer.from(content) }),
    async save(name) {
      const [download] = await Promise.all([page.waitForEvent('download'), press(name)])
      return Buffer.concat(await (await download.createReadStream()).toArray()).toString()
    },
    /** axe finds nothing serious and nothing scrolls sideways, on a dark phone and a light desk. */
    async audit() {
      await page.waitForFunction(() => document.querySelector('h1') && !document.querySelector('.loading'))
      await page.evaluate(axe.source)
      for (const [width, colorScheme] of [
        [360, 'dark'],
        [1200, 'light'],
      ]) {
        await page.setViewportSize({ width, height: 800 })
        await page.emulateMedia({ colorScheme })
        const { violations } = await page.evaluate('axe.run({ preload: false, resultTypes: ["violations"] })')
        const serious = violations.filter(({ impact }) => impact === 'serious' || impact === 'critical')
        expect(serious.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`)).toEqual([])
        expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(width)
      }
    },
  }
}

/** An EIP-6963 wallet that starts on another chain, and whose keys are anvil's. `prompts` are what it would ask. */
export async function addWallet(page, client, address) {
  const wallet = { prompts: [] as string[], chainId: '0x1', declines: false }
  await page.exposeFunction('askWallet', async ({ method, params }) => {
    if (method === 'eth_chainId') return { result: wallet.chainId }
    if (method === 'eth_accounts') return { result: [address] }
    wallet.prompts.push(method)
    if (wallet.declines) return { error: { code: 4001, message: 'User rejected the request.' } }
    if (method === 'eth_requestAccounts') return { result: [address] }
    if (method !== 'wallet_switchEthereumChain') return { result: await client.request({ method, params }) }
    wallet.chainId = params[0].chainId
    return { result: null }
  })
  await page.addInitScript(() => {
    const request = (call) => askWallet(call).then(({ result, error }) => (error ? Promise.reject(error) : result))
    const detail = {
      info: { name: 'Test Wallet', rdns: 'test.wallet' },
      provider: { request, on() {}, removeListener() {} },
    }
    addEventListener('eip6963:requestProvider', () =>
      dispatchEvent(new CustomEvent('eip6963:announceProvider', { detail })),
    )
  })
  return wallet
}
