import { existsSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { getAllTasks } from '../../../ts/index.js'
import { createCli } from '../../support/cli.js'
import { PRICE, serveFront, useMarket } from '../../support/market.js'
import { bodies } from '../../support/messaging.js'

const market = useMarket()
const { world } = market
const cliOf = ({ privateKey }) =>
  createCli({ ...world.env, PRIVATE_KEY: privateKey, HUMD_DATABASE_URL: market.databaseUrl ?? '' })
const paying = () => ['--token', market.token, '--max-price', '0.01', '--json']

test('fetch pays nothing for files that it could not write, and a key repeats its outcome', async () => {
  const shop = await market.shop()
  const { run, home } = cliOf(await market.party())
  const buy = async (...flags) => (await run(['fetch', shop.url, ...paying(), ...flags])).json
  symlinkSync(home, join(home, 'here'))
  const refusals = await Promise.all(
    [
      ['--out', 'a', '--receipt', 'here/a'],
      ['--out', 'n'.repeat(250)],
      ['--out', 'new/'],
      ['--receipt', 'none/a'],
    ].map((flags) => buy(...flags)),
  )
  expect(refusals.map(({ error }) => error.code)).toEqual(['BAD_USAGE', 'FILE_ERROR', 'FILE_ERROR', 'FILE_EXISTS'])
  expect([shop.service.seen, existsSync(join(home, 'n'.repeat(250)))]).toEqual([[], false])

  expect(await buy('--idempotency-key', 'k')).toMatchObject({ body: 'answer 1', paid: String(PRICE), repeated: false })
  expect(await buy('--idempotency-key', 'k', '--out', 'a')).toMatchObject({ paid: '0', repeated: true })
  expect([readFileSync(join(home, 'a'), 'utf8'), await market.balanceOf(shop.seller)]).toEqual(['answer 1', PRICE])
})

test('doctor warns of money that nothing watches, list shows it, claim --all takes it, and the statement has it', async () => {
  const [service, seller] = [await market.service(), await market.party(0n)]
  const { run, serve } = cliOf(seller)
  const paywall = serve(market.paywallArgs(service))
  onTestFinished(() => paywall.stop())
  const { url } = await paywall.next()
  for (const path of ['/a', '/b;=1+1']) await market.fetchOf(await market.party(), { deposit: 5n * PRICE })(url + path)
  const payments = async () => (await run(['doctor', '--json'])).json.checks.find(({ name }) => name === 'payments')

  expect(await payments()).toMatchObject({ status: 'pass', detail: '0.02 DUSD is unclaimed, and a watcher is running' })
  await paywall.stop('SIGKILL')
  expect(await payments()).toMatchObject({ status: 'warn', detail: expect.stringContaining('nothing is watching') })
  expect((await run(['escrow', 'list', '--party', seller.address])).stdout).toMatch(
    /DEPOSITED +SETTLED +UNCLAIMED\n.* 0.05 DUSD +0 DUSD +0.01 DUSD\n/,
  )

  expect((await run(['escrow', 'claim', '--all', '--json'])).json.claimed).toHaveLength(2)
  const [json, csv] = await Promise.all([run(['statement', '--since', '30d', '--json']), run(['statement', '--csv'])])
  expect(json.json.totals).toContainEqual({
    token: market.token,
    earned: '20000',
    spent: '0',
    gas: '0',
    unclaimed: '0',
    locked: '0',
  })
  expect(csv.stdout).toMatch(/^time,kind,party,amount,.*\r\n.*,sale,0x\w{40},0.01,DUSD,.*"GET \/b;'=1\+1"/s)
})

test('with a key, task create, send and ask act once', async () => {
  const router = await world.router()
  const [sender, recipient] = [await world.person(router), await world.person(router)]
  const { run } = cliOf(sender)
  const commands = [
    ['task', 'create', '--title', 'Once', '--amount', '0.1', '--deadline', '1d'],
    ['send', '--to', recipient.did, '--body', 'hello'],
    ['ask', 'Why?', '--to', recipient.did],
  ]
  for (const [index, command] of commands.entries()) {
    const again = async () => (await run([...command, '--idempotency-key', `key ${index}`, '--json'])).json
    const [first, second] = [await again(), await again()]
    expect([first.repeated, second.repeated, second.taskId ?? second.messageId]).toEqual([
      false,
      true,
      first.taskId ?? first.messageId,
    ])
  }
  expect([await bodies(recipient), (await getAllTasks(sender.wallet, world.options)).length]).toEqual([
    ['hello', 'Why?'],
    1,
  ])
})

test("a message whose router's answer was lost is posted again as it was", async () => {
  const router = await world.router()
  const [sender, recipient] = [await market.party(), await world.person(router)]
  let isLosing = true
  const routerUrl = await serveFront(router.url, async ({ request, pass }) => {
    const answer = await pass()
    return isLosing && request.url === '/v1/send' ? new Response(null, { status: 500 }) : answer
  })
  const send = () =>
    sender
      .connect({ routerUrl, stateDir: sender.stateDir })
      .send({ to: recipient.did, payload: { body: 'once' }, idempotencyKey: 'k' })
  await expect(send()).rejects.toMatchObject({ name: 'UnavailableError' })
  isLosing = false
  expect([await send(), await bodies(recipient)]).toMatchObject([{ status: 'DELIVERED', repeated: true }, ['once']])
})
