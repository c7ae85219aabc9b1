import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createTestClient, http, publicActions, walletActions, webSocket } from 'viem'
import { foundry } from 'viem/chains'
import { expect, onTestFinished, test } from 'vitest'
import { devAccounts } from '../../../ts/apps/dev/accounts.js'
import { startAnvil } from '../../../ts/apps/dev/anvil.js'
import { startDevChain } from '../../../ts/apps/dev/chain.js'
import { createCli } from '../../support/cli.js'
import { tempFolder } from '../../support/temp.js'

const accounts = devAccounts().map(({ address }) => address)
const to = `0x${'12'.repeat(20)}`
const clientOf = (url, transport = http) =>
  createTestClient({ mode: 'anvil', chain: foundry, pollingInterval: 10, transport: transport(url, { retryCount: 0 }) })
    .extend(publicActions)
    .extend(walletActions)
const pay = (client, account = accounts[1]) =>
  client.request({ method: 'eth_sendTransactionSync', params: [{ from: account, to, value: '0x1' }] })

/** The first child of a process that this test started. */
const childOf = (pid) => Number.parseInt(execFileSync('pgrep', ['-P', String(pid)]), 10)
const hasEnded = (pid) => !execFileSync('ps', ['-A', '-o', 'pid=,stat=']).toString().match(`(^|\\n) *${pid} +[^Z ]`)

test.skipIf(process.platform === 'win32')('receipts and pins survive any kill under load, and anvil ends', async () => {
  const dir = tempFolder()
  const [receipts, pins] = [[], []]
  let contracts: unknown
  for (const victims of [['dev'], ['anvil'], ['watchdog'], ['dev', 'anvil'], ['dev', 'watchdog'], []]) {
    const dev = createCli().serve(['dev', '--port', '0', '--dir', dir, '--json'])
    onTestFinished(() => dev.stop())
    const { env, deployment } = await dev.next()
    const client = clientOf(env.HUMD_REGISTRY_RPC)
    contracts ??= deployment.contracts
    expect(deployment.contracts).toEqual(contracts)
    for (const { transactionHash: hash, blockHash } of receipts)
      expect(await client.getTransactionReceipt({ hash })).toMatchObject({ blockHash })
    for (const [cid, text] of pins) expect(await (await fetch(`${env.HUMD_IPFS_API}/ipfs/${cid}`)).text()).toBe(text)
    const nonces = await Promise.all(accounts.slice(1, 4).map((address) => client.getTransactionCount({ address })))
    expect(await client.getBalance({ address: to })).toBe(BigInt(nonces[0] + nonces[1] + nonces[2]))
    expect(readdirSync(dir).filter((name) => name.endsWith('.tmp'))).toEqual([])
    if (!victims.length) break

    const watchdog = childOf(dev.child.pid)
    const pids = { dev: dev.child.pid, watchdog, anvil: childOf(watchdog) }
    const [enough, closed] = [receipts.length + 6, once(dev.child, 'close')]
    const load = accounts.slice(1, 4).map(async (account) => {
      for (;;) receipts.push(await pay(client, account))
    })
    const failed = Promise.allSettled(load)
    await expect.poll(() => receipts.length).toBeGreaterThan(enough)
    const body = new FormData()
    body.set('data', new Blob([String(victims)]))
    const pinned = await fetch(`${env.HUMD_IPFS_API}/api/v0/block/put`, { method: 'POST', body })
    pins.push([(await pinned.json()).Key, String(victims)])
    for (const victim of victims) process.kill(pids[victim], 'SIGKILL')
    await Promise.all([failed, closed])
    await expect.poll(() => hasEnded(pids.anvil)).toBe(true)
    writeFileSync(join(dir, 'chain.json.0123.tmp'), '{"cut sh')
  }
})

test("it opens anvil's own file, serves WebSocket, and hands out no receipt that it could not save", async () => {
  const file = join(tempFolder(), 'chain.json')
  const old = await startAnvil(0, ['--state', file])
  const { transactionHash: hash } = await pay(clientOf(old.url))
  await old.stop()

  const chain = await startDevChain(0, file)
  onTestFinished(chain.stop)
  const [client, socket] = [clientOf(chain.url), clientOf(chain.url.replace('http', 'ws'), webSocket)]
  expect(await client.getTransactionReceipt({ hash })).toMatchObject({ status: 'success' })
  await pay(socket)
  ;(await socket.transport.getRpcClient()).close()
  await client.setNonce({ address: to, nonce: 7 })

  renameSync(file, `${file}.copy`)
  mkdirSync(file)
  await expect(pay(client)).rejects.toThrow(/could not be saved/)
  rmSync(file, { recursive: true })
  expect(await client.getBalance({ address: to })).toBe(3n)

  const copy = await startAnvil(0, ['--load-state', `${file}.copy`])
  onTestFinished(copy.stop)
  expect(await clientOf(copy.url).getBalance({ address: to })).toBe(2n)
  expect(await clientOf(copy.url).getTransactionCount({ address: to })).toBe(7)
})
