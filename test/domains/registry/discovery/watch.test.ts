import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createClient } from 'viem'
import { expect, onTestFinished, test } from 'vitest'
import {
  acceptTransfer,
  heartbeat,
  history,
  openDirectory,
  proposeTransfer,
  retire,
  rpcTransport,
  watch,
} from '../../../../ts/index.js'
import { accounts, subnetEnv } from '../../../support/chain.js'
import { createCli } from '../../../support/cli.js'
import { compileExample } from '../../../support/example.js'
import { startFaultProxy } from '../../../support/fault-proxy.js'
import { useSubnet } from '../../../support/subnet.js'

const subnet = useSubnet()

/** Starts a watch, and resolves once it has its position. */
async function follow(options, url = subnet.chain.url) {
  const controller = new AbortController()
  const state = { seen: [], errors: [], cursor: undefined, ended: undefined, stop: () => controller.abort() }
  const changes = watch(createClient({ transport: rpcTransport(url, { retryDelayMs: 1 }) }), {
    ...options,
    pollMs: 10,
    signal: controller.signal,
    onError: (error) => state.errors.push(error),
    onCursor: (cursor) => void Object.assign(state, { cursor }),
  })
  state.ended = (async () => {
    for await (const { humdId, removed } of changes) state.seen.push(`${removed ? '-' : '+'}${humdId}`)
  })().catch((error) => error)
  onTestFinished(state.stop)
  await expect.poll(() => state.cursor).toBeDefined()
  return state
}

test('history has every version, owner change and retirement, and only of that id', async () => {
  const options = await subnet.newRegistry()
  const [alice, bob] = subnet.chain.wallets
  const { humdId, key, manifestHash } = await subnet.join(options, { v: 1 })
  await subnet.join(options)
  await subnet.join({ ...options, key }, { v: 2 })
  const record = { ...options, humdId, id: humdId, to: accounts[1].address }
  await heartbeat(alice, record)
  await proposeTransfer(alice, record)
  await acceptTransfer(bob, record)
  await retire(bob, record)

  const changes = await history(alice, record)
  expect(changes).toMatchObject([
    { type: 'advertised', manifestHash },
    { type: 'advertised' },
    { type: 'heartbeat' },
    { type: 'offered' },
    { type: 'transferred', to: accounts[1].address },
    { type: 'retired' },
  ])
  await expect(history(alice, { ...record, firstBlock: changes[2].blockNumber })).rejects.toMatchObject({
    code: 'INCOMPLETE',
  })
  const { stdout } = await createCli(subnetEnv(subnet.chain.url, { registry: options.registry })).run([
    'history',
    humdId,
  ])
  expect(stdout.match(/advertised|heartbeat|offered|transferred|retired/g)).toEqual([
    'advertised',
    'advertised',
    'offered',
    'transferred',
    'retired',
  ])
})

test('a watch misses nothing in an outage, or while it is not running', async () => {
  const options = await subnet.newRegistry('plain')
  await subnet.join(options)
  const proxy = await startFaultProxy(subnet.chain.url)
  const first = await follow(options, proxy.url)
  proxy.fault = () => ({ status: 503 })
  const during = await subnet.join(options)
  await subnet.chain.client.mine({ blocks: 200 })
  await expect.poll(() => first.errors.length).toBeGreaterThan(0)
  proxy.fault = () => undefined
  await expect.poll(() => first.seen).toEqual([`+${during.humdId}`])
  first.stop()
  await first.ended

  const after = await subnet.join(options)
  const second = await follow({ ...options, cursor: first.cursor })
  await expect.poll(() => second.seen).toEqual([`+${after.humdId}`])
  await expect(
    watch(subnet.chain.client, { ...(await subnet.newRegistry()), cursor: first.cursor }).next(),
  ).rejects.toThrow('another subnet')
})

test('a watch reports what a reorg undid, newest first, and fails on one too deep', async () => {
  const { client } = subnet.chain
  const options = await subnet.newRegistry()
  const deep = await client.snapshot()
  await client.mine({ blocks: 70 })
  const kept = await subnet.join(options)
  const state = await follow({ ...options, fromBlock: kept.blockNumber })
  const id = await client.snapshot()
  const [a, b] = [(await subnet.join(options)).humdId, (await subnet.join(options)).humdId]
  await expect.poll(() => state.seen).toHaveLength(3)
  await client.revert({ id })
  const instead = await subnet.join(options)
  await client.mine({ blocks: 3 })
  await expect
    .poll(() => state.seen)
    .toEqual([`+${kept.humdId}`, `+${a}`, `+${b}`, `-${b}`, `-${a}`, `+${instead.humdId}`])

  await client.revert({ id: deep })
  await subnet.join(options)
  await client.mine({ blocks: 100 })
  expect(await state.ended).toMatchObject({ code: 'REORG_TOO_DEEP' })
})

test('the CLI streams changes, and resumes from its cursor file', async () => {
  const options = await subnet.newRegistry()
  const cli = createCli(subnetEnv(subnet.chain.url, { registry: options.registry }))
  const args = ['watch', '--json', '--cursor', 'cursor', '--every', '1s']
  const first = cli.serve(args)
  await expect.poll(first.stderr).toContain('Watching')
  expect(await first.stop()).toBe(0)
  const { humdId } = await subnet.join(options)
  const second = cli.serve(args)
  onTestFinished(() => second.stop())
  expect(await second.next()).toMatchObject({ type: 'advertised', humdId, removed: false })
})

test('a directory holds exactly the verified humds, as they change', async () => {
  const options = await subnet.newRegistry()
  const first = await subnet.join(options, { name: 'first' })
  const errors = []
  const directory = await openDirectory(subnet.chain.client, {
    ...options,
    requireProof: true,
    pollMs: 10,
    onError: (error) => errors.push(error),
  })
  const names = () => [...directory.peers.values()].map(({ manifest }) => manifest.name)
  expect(names()).toEqual(['first'])
  await subnet.join({ ...options, sign: false }, { name: 'unproven' })
  await subnet.join(options, { name: 'second' })
  await retire(subnet.chain.wallets[0], { ...options, humdId: first.humdId })
  await expect.poll(names).toEqual(['second'])
  await directory.stop()
  expect(errors).toEqual([])
})

test('the example prints its peers', async () => {
  const options = await subnet.newRegistry()
  await subnet.join(options, { name: 'peer' })
  const env = {
    HUMD_REGISTRY_RPC: subnet.chain.url,
    HUMD_REGISTRY_ADDR: options.registry,
    HUMD_IPFS_GATEWAYS: subnet.ipfs.url,
  }
  const child = spawn(process.execPath, [compileExample('directory')], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  onTestFinished(() => child.kill())
  expect(JSON.parse(await once(child.stdout, 'data')).offers.name).toBe('peer')
})
