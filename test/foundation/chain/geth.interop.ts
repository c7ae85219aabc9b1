// The whole flow on a real geth, whose dev chain mines only on demand.
import { execFileSync, spawn } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient, createWalletClient, http, parseEther, publicActions } from 'viem'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { startIpfs } from '../../../ts/apps/dev/ipfs.js'
import { startRouter } from '../../../ts/apps/router/index.js'
import * as humreg from '../../../ts/index.js'
import { collect } from '../../support/subnet.js'
import { tempFolder } from '../../support/temp.js'

let geth: ReturnType<typeof spawn>
let ipfs: Awaited<ReturnType<typeof startIpfs>>
let urls: { http: string; ws: string }
let node: unknown
let deployment: humreg.Deployment

const walletOf = (account) =>
  createWalletClient({ account, transport: http(urls.http), pollingInterval: 20 }).extend(publicActions)

async function party(protocol = 'http') {
  const account = privateKeyToAccount(generatePrivateKey())
  await node.sendTransaction({ to: account.address, value: parseEther('100'), chain: null })
  await expect.poll(() => node.getBalance(account)).toBeGreaterThan(0n)
  const client = createClient({ account, transport: humreg.rpcTransport(urls[protocol]) })
  const subnet = await humreg.createSubnet({ client, deployment, pin: { kubo: ipfs.url }, gateways: [ipfs.url] })
  return { ...subnet, client, account, address: account.address, stateDir: tempFolder() }
}

beforeAll(async () => {
  expect(() => execFileSync('geth', ['version']), 'Put `geth` on the PATH').not.toThrow()
  const flags =
    '--dev --nodiscover --maxpeers 0 --ipcdisable --http --http.port 0 --http.api eth,net,txpool --ws --ws.port 0'
  geth = spawn('geth', flags.split(' '), {
    stdio: ['ignore', 'ignore', 'pipe'],
    env: { ...process.env, HOME: tempFolder() },
  })
  let log = ''
  geth.stderr.on('data', (chunk) => {
    log += chunk
  })
  urls = await vi.waitFor(
    () => ({ http: `http://${/HTTP server started +endpoint=(\S+)/.exec(log)[1]}`, ws: /url=(ws:\S+)/.exec(log)[1] }),
    60_000,
  )
  ipfs = await startIpfs({ dir: tempFolder(), port: 0 })
  const [developer] = await walletOf(undefined).getAddresses()
  node = walletOf(developer)
  // The node's own unlocked account deploys.
  const client = createClient({ account: developer, transport: humreg.rpcTransport(urls.http) })
  ;({ deployment } = await humreg.deploySubnet(client, { name: 'geth' }))
})
afterAll(() => Promise.all([geth?.kill(), ipfs?.stop()]))

test.each(['http', 'ws'])('a record, its name, history and receipts, over %s', async (protocol) => {
  const me = await party(protocol)
  const { humdId } = await me.advertise({ key: humreg.generateKey(), manifest: { name: protocol }, sign: true })
  await me.setName({ humdId, name: protocol })
  await me.heartbeat({ humdId })
  expect(await me.verify({ id: protocol, requireProof: true })).toMatchObject({ verified: true })
  expect((await me.history({ id: humdId })).map(({ type }) => type)).toEqual(['advertised', 'heartbeat'])
  expect(await collect(me.list({ name: protocol }))).toMatchObject([{ humdId }])

  const receipt = await me.signReceipt({ stateDir: me.stateDir, humdId, callId: '1', args: 1, result: 2 })
  await me.recordReceipt({ receipt })
  const { receipts } = await me.anchorReceipts({ receipts: [receipt] })
  expect((await me.verifyReceipt({ receipt: receipts[0] })).verified).toBe(true)
  await expect(me.recordReceipt({ receipt })).rejects.toMatchObject({ code: 'ALREADY_RECORDED' })
})

test('a paid conversation is claimed by the watcher, and refunded after an expiry that no block has seen', async () => {
  const [payer, payee] = [await party(), await party()]
  const terms = { to: payee.address, sigil: '2ce06946efc0', amount: 100n }
  const { channelId } = await payer.openChannel({ ...terms, expiresIn: 3600 })
  const errors = []
  const watcher = await payee.startPayee({
    stateDir: payee.stateDir,
    claimAbove: 0n,
    pollMs: 100,
    onError: (error) => errors.push(error),
  })
  onTestFinished(watcher.stop)
  const voucher = await payer.payTurn({
    channelId,
    stateDir: payer.stateDir,
    index: 0,
    turn: 't',
    amount: 10n,
    cap: 10n,
  })
  await watcher.accept({ voucher, turn: 't', price: 10n })
  await expect.poll(async () => (await payer.getChannel({ channelId })).from.settled.total).toBe('10')
  expect(errors).toEqual([])

  const short = await payer.openChannel({ ...terms, expiresIn: 3, margin: 0 })
  await sleep(short.expiresAt * 1000 + 1000 - Date.now())
  expect((await node.getBlock()).timestamp).toBeLessThan(short.expiresAt)
  expect((await payer.refundChannel({ channelId: short.channelId })).transactionHash).not.toBeNull()
})

test('rules are published, and a router enforces them', async () => {
  const [sender, person] = [await party(), await party()]
  const router = await startRouter({
    client: sender.client,
    deployment,
    dir: tempFolder(),
    port: 0,
    onError: console.error,
  })
  onTestFinished(router.stop)
  const [from, to] = [sender, person].map(
    ({ client }) => new humreg.ChiClient({ client, deployment, routerUrl: router.url }),
  )
  const send = async () => (await from.send({ to: to.senderDid, payload: { body: 'hi' } })).status
  await person.updatePreferences({ profile: humreg.parseRules('rules: []') })
  expect(await send()).toBe('BLOCKED')
  await person.updatePreferences({ profile: humreg.parseRules('rules: [{ policy: allow }]') })
  await expect.poll(send).toBe('DELIVERED')
})

test('concurrent writes from an EIP-7702 account each land once', async () => {
  const me = await party()
  const authorization = await walletOf(me.account).signAuthorization({ contractAddress: deployment.contracts.names })
  await node.sendTransaction({ to: node.account.address, authorizationList: [authorization], chain: null })
  await expect.poll(() => node.getCode(me)).toMatch(/^0xef0100/)
  await Promise.all([1, 2, 3, 4, 5].map((n) => me.advertise({ key: humreg.generateKey(), manifest: { n } })))
  expect(await node.getTransactionCount(me)).toBe(6)
})

test('500 owners are allowed, in as many transactions as the chain needs', async () => {
  const { client } = await party()
  const { contracts } = (await humreg.deploySubnet(client, { name: 'gated', gates: { allowlist: true } })).deployment
  const owners = Array.from({ length: 500 }, (_, index) => `0x${String(index + 1).padStart(40, '0')}`)
  await humreg.setAllowed(client, { ...contracts, owners, allowed: true })
  for (const owner of [owners[0], owners[499]])
    expect((await humreg.checkAllowlist(client, { ...contracts, owner })).allowed).toBe(true)
})

test('a stranded transfer ahead of a claim is found in the pool and sent again', async () => {
  const [payer, payee] = [await party(), await party()]
  const { channelId } = await payer.openChannel({
    to: payee.address,
    sigil: '2ce06946efc0',
    amount: 10n,
    expiresIn: 3600,
  })
  const voucher = await payer.payTurn({
    channelId,
    stateDir: payer.stateDir,
    index: 0,
    turn: 't',
    amount: 10n,
    cap: 10n,
  })
  await payee.acceptVoucher({ stateDir: payee.stateDir, voucher, turn: 't', price: 10n })
  const before = await node.getBalance(payer)
  await walletOf(payee.account).sendTransaction({
    to: payer.address,
    value: 7n,
    gas: 100_000n,
    maxFeePerGas: 1n,
    maxPriorityFeePerGas: 1n,
    chain: null,
  })
  const watcher = await payee.startPayee({
    stateDir: payee.stateDir,
    margin: 7200,
    pollMs: 100,
    onError: () => undefined,
  })
  onTestFinished(watcher.stop)
  await expect.poll(async () => (await payer.getChannel({ channelId })).from.settled.total).toBe('10')
  expect(await node.getBalance(payer)).toBe(before + 7n)
})
