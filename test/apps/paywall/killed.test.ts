// `humreg paywall` and `humreg fetch`, each killed at each step of a purchase.
import { expect, onTestFinished, test } from 'vitest'
import { findChannels } from '../../../ts/index.js'
import { createCli } from '../../support/cli.js'
import { startFaultProxy } from '../../support/fault-proxy.js'
import { PRICE, useMarket } from '../../support/market.js'

const market = useMarket()
const { world } = market
const isSend = ({ method }) => method.startsWith('eth_sendRawTransaction')

/** `at(step, kill)` has the next arrival at that step call `kill`, and go no further. */
async function withSteps() {
  const service = await market.service()
  let [wanted, act] = []
  async function reached(step) {
    if (step !== wanted) return false
    wanted = undefined
    await act()
    return true
  }
  const rpc = await startFaultProxy(world.subnet.chain.url, async (call, forward) => {
    if (!isSend(call)) return undefined
    if (await reached('before the transaction')) return 'hang'
    const answer = await forward(call)
    return (await reached('after the transaction')) ? 'hang' : answer
  })
  service.answer = async (_, response) => {
    await reached('at the upstream')
    response.write('sold')
    await new Promise((resolve) => setTimeout(resolve, 30))
    await reached('within the answer')
    response.end()
  }
  const at = (step, kill) => new Promise((resolve) => ([wanted, act] = [step, () => kill().then(resolve)]))
  const cliOf = ({ privateKey }) => createCli({ ...world.env, PRIVATE_KEY: privateKey, HUMD_REGISTRY_RPC: rpc.url })
  return { service, at, cliOf }
}

const STEPS = ['before the transaction', 'after the transaction', 'at the upstream', 'within the answer']
const WAYS = [
  ['exact', []],
  ['humreg-channel', ['--deposit', '0.01']],
]

async function expectPaid(scheme, seller, buyer, count) {
  expect(1000n * PRICE - (await market.balanceOf(buyer))).toBe(BigInt(count) * PRICE)
  if (scheme !== 'exact')
    expect(await findChannels(buyer.wallet, { ...world.options, party: buyer.address })).toHaveLength(1)
  await expect.poll(() => market.balanceOf(seller)).toBe(BigInt(count) * PRICE)
}

test.for(WAYS)('by %s, a killed buyer gets its answer on the next run, and pays once', async ([scheme, flags]) => {
  const [{ service, at, cliOf }, buyer] = [await withSteps(), await market.party()]
  const { url, seller } = await market.shop({ upstream: service.url, claimAbove: 0n, pollMs: 20 })
  const cli = cliOf(buyer)
  // With `exact` the buyer sends no transaction.
  const steps = scheme === 'exact' ? STEPS.slice(2) : STEPS
  for (const step of steps) {
    const args = ['fetch', url, '--max-price', '0.01', '--token', market.token, '--json', ...flags]
    const doomed = cli.serve(args)
    await at(step, () => doomed.stop('SIGKILL'))
    expect((await cli.run(args)).json, step).toMatchObject({ status: 200, body: 'sold', scheme })
  }
  expect(service.seen).toHaveLength(steps.length)
  await expectPaid(scheme, seller, buyer, steps.length)
})

test.for(WAYS)('by %s, a killed paywall serves the same payment once it is back', async ([scheme, flags]) => {
  const [{ service, at, cliOf }, seller, buyer] = [await withSteps(), await market.party(0n), await market.party()]
  const cli = cliOf(seller)
  let [paywall, url] = []
  async function start(...more) {
    paywall = cli.serve([...market.paywallArgs(service, url && new URL(url).port), ...more])
    ;({ url } = await paywall.next())
  }
  onTestFinished(() => paywall.stop())
  await start()
  let header: string
  const noting = (to, init) => {
    header = init.headers.get('payment-signature') ?? header
    return fetch(to, init)
  }
  const buy = async () =>
    (await market.fetchOf(buyer, { deposit: flags.length ? PRICE : undefined, fetch: noting })(url)).text()
  const steps = scheme === 'exact' ? STEPS : STEPS.slice(2)
  for (const step of steps) {
    await Promise.all([at(step, () => paywall.stop('SIGKILL')), expect(buy()).rejects.toThrow()])
    await start()
    expect(await buy(), step).toBe('sold')
  }
  await paywall.stop('SIGKILL')
  await start('--claim-above', '0.001')
  const served = service.seen.length
  expect([await (await fetch(url, { headers: { 'payment-signature': header } })).text(), service.seen.length]).toEqual([
    'sold',
    served,
  ])
  await expectPaid(scheme, seller, buyer, steps.length)
})
