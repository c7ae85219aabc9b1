// State folders as the releases 0.1 and 0.2 wrote them, on the chain that they were written for.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { erc20Abi } from 'viem'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { startPaywall } from '../../../ts/apps/paywall/proxy.js'
import { openBudget } from '../../../ts/domains/books/budget.js'
import {
  acceptVoucher,
  claimVoucher,
  createPayingFetch,
  getStatement,
  lastAccepted,
  payTurn,
  proveTurn,
} from '../../../ts/index.js'
import { startChain } from '../../support/chain.js'
import { newStorage, POSTGRES } from '../../support/database.js'
import { serveOnce } from '../../support/market.js'
import { tempFolder } from '../../support/temp.js'

const fixture = (name) => JSON.parse(readFileSync(`test/fixtures/state-folders/${name}.json`, 'utf8'))
const { token, escrow, channelId, blocks } = fixture('chain')
let chain: Awaited<ReturnType<typeof startChain>>

beforeAll(async () => {
  chain = await startChain(['--timestamp', String(blocks[0].timestamp)])
  for (const { timestamp, transactions } of blocks.slice(1)) {
    await chain.client.setNextBlockTimestamp({ timestamp: BigInt(timestamp) })
    await chain.client.sendRawTransactionSync({ serializedTransaction: transactions[0] })
  }
  await chain.client.request({
    method: 'evm_setTime',
    params: [Math.max(Math.floor(Date.now() / 1000), blocks.at(-1).timestamp)],
  })
})
afterAll(() => chain.stop())

/** The paths are too long for some systems' git, so each folder is one file. */
async function unpack(name) {
  const stateDir = tempFolder()
  const files = fixture(name)
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(stateDir, path)), { recursive: true })
    writeFileSync(join(stateDir, path), text)
  }
  onTestFinished(() => {
    for (const [path, text] of Object.entries(files)) expect(readFileSync(join(stateDir, path), 'utf8')).toBe(text)
  })
  return { stateDir, databaseUrl: POSTGRES && (await newStorage()).databaseUrl }
}

test('a conversation of 0.1 goes on, and its old turns can be claimed and proved', async () => {
  const [payer, payee] = chain.wallets
  const [paying, accepting] = [await unpack('0.1-payer'), await unpack('0.1-payee')].map((store) => ({
    ...store,
    escrow,
    channelId,
  }))
  const pay = (index) => payTurn(payer, { ...paying, index, turn: `turn ${index}`, amount: 10n, cap: 1000n })
  const accept = async (index) =>
    acceptVoucher(payee, { ...accepting, voucher: await pay(index), turn: `turn ${index}`, price: 10n })
  expect([await accept(1), await accept(2)]).toMatchObject([{ repeated: true }, { repeated: false, total: 30n }])

  await claimVoucher(payee, { escrow, voucher: await lastAccepted(payee, accepting) })
  expect((await proveTurn(payer, { ...paying, turn: 'turn 0' })).index).toBe(0)
})

test("0.2's unanswered purchases get their answers unpaid, and its budget stays partly used", async () => {
  const [buyer, seller] = chain.wallets
  const [bought, sold] = [await unpack('0.2-buyer'), await unpack('0.2-seller')]
  const upstream = await serveOnce((_, response) => response.end('new answer'))
  const shop = await startPaywall(seller, {
    ...sold,
    escrow,
    token,
    price: 10_000n,
    upstream,
    port: 0,
    onError: expect.unreachable,
  })
  onTestFinished(shop.stop)
  const buy = createPayingFetch(buyer, {
    ...bought,
    escrow,
    token,
    maxPrice: 10_000n,
    fetch: (url, init) => fetch(shop.url + url.pathname, init),
  })

  const outcomes = []
  for (const path of [
    'exact/lost-answer',
    'exact/lost-request',
    'channel/lost-answer',
    'channel/lost-request',
    'channel/answered',
  ]) {
    const response = await buy(`http://shop.test/${path}`)
    outcomes.push([await response.text(), response.payment.scheme, response.payment.paid])
  }
  expect(outcomes).toEqual([
    ['old answer 2', 'exact', 0n],
    ['new answer', 'exact', 10_000n],
    ['old answer 4', 'humreg-channel', 0n],
    ['new answer', 'humreg-channel', 0n],
    ['new answer', 'humreg-channel', 10_000n],
  ])

  const budget = await openBudget(
    buyer,
    bought,
    { amount: 100_000n, period: 30 * 365 * 86_400, token },
    { decimals: 6, symbol: '' },
  )
  const held = await seller.readContract({
    address: token,
    abi: erc20Abi,
    functionName: 'balanceOf',
    args: [seller.account.address],
  })
  const { totals } = await getStatement(seller, { ...sold, escrow })
  expect([await budget.left(), held]).toEqual([20_000n, 30_000n])
  expect(totals.find((total) => total.token === token)).toMatchObject({ earned: 70_000n, unclaimed: 40_000n })
})
