import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import {
  acceptTransfer,
  advertise,
  cancelTransfer,
  generateKey,
  getRecord,
  heartbeat,
  iHumdRegistryAbi,
  proposeTransfer,
  retire,
  startHeartbeat,
  verify,
} from '../../../ts/index.js'
import { accounts } from '../../support/chain.js'
import { startHostileHost } from '../../support/hostile-host.js'
import { useSubnet } from '../../support/subnet.js'

const subnet = useSubnet()
let host: Awaited<ReturnType<typeof startHostileHost>>
beforeAll(async () => {
  host = await startHostileHost()
})
afterAll(() => host.stop())

const statuses = ({ checks }) => Object.fromEntries(Object.entries(checks).map(([name, { status }]) => [name, status]))
const sentBy = (index) => subnet.chain.client.getTransactionCount(accounts[index])

describe.each(['ours', 'plain'])('on a registry that is %s', (kind) => {
  let options: Record<string, unknown>
  beforeAll(async () => {
    options = await subnet.newRegistry(kind)
  })
  const check = (id, more = {}) => verify(subnet.chain.client, { ...options, id, ...more })

  test('advertise creates, refreshes and updates, and another party verifies', async () => {
    const { key, humdId, action } = await subnet.join(options, { name: 'one' })
    const again = (manifest) => advertise(subnet.chain.wallets[0], { ...options, key, manifest, sign: true })
    expect([action, (await again({ name: 'one' })).action, (await again({ name: 'two' })).action]).toEqual([
      'created',
      'refreshed',
      'updated',
    ])

    const result = await check(key.did, { owner: accounts[0].address, maxAge: 60, requireProof: true })
    expect(result).toMatchObject({ verified: true, key: 'proven', manifest: { name: 'two' }, record: { humdId } })
    expect(new Set(Object.values(statuses(result)))).toEqual(new Set(['pass']))
    await expect(subnet.join({ ...options, key }, {}, 1)).rejects.toMatchObject({ code: 'NOT_OWNER' })
  })

  test('owner and age fail on their own, and a heartbeat mends the age', async () => {
    const { humdId } = await subnet.join(options)
    await subnet.chain.client.increaseTime({ seconds: 7200 })
    await subnet.chain.client.mine({ blocks: 1 })
    expect(statuses(await check(humdId, { owner: accounts[1].address, maxAge: 3600 }))).toMatchObject({
      owner: 'fail',
      age: 'fail',
      hash: 'pass',
      key: 'pass',
    })
    await heartbeat(subnet.chain.wallets[0], { ...options, humdId })
    expect((await check(humdId, { maxAge: 3600 })).verified).toBe(true)
  })

  test('a missing proof warns, or fails where one is required', async () => {
    const { humdId } = await subnet.join({ ...options, sign: false })
    expect(await check(humdId)).toMatchObject({ verified: true, key: 'unproven', checks: { key: { status: 'warn' } } })
    expect((await check(humdId, { requireProof: true })).verdict).toBe('failed')
    expect(await check(generateKey().pubkey)).toMatchObject({ verdict: 'failed', record: null })
  })

  test("a squatter who copies another's signed manifest has an invalid proof", async () => {
    const { key, manifestHash, manifestURI } = await subnet.join(await subnet.newRegistry(kind))
    await subnet.chain.wallets[1].writeContract({
      address: options.registry,
      abi: iHumdRegistryAbi,
      functionName: 'advertise',
      args: [key.pubkey, manifestHash, manifestURI],
    })
    await expect.poll(() => check(key.pubkey)).toMatchObject({ verified: false, key: 'invalid' })
  })

  test('a changed copy fails, and a host that is down is unknown', async () => {
    host.files.set('/m', '{"a":1}')
    const { humdId } = await subnet.join({ ...options, sign: false, uri: `${host.url}/m` }, '{"a":1}')
    host.files.set('/m', '{"a":2}')
    expect(await check(humdId)).toMatchObject({
      verdict: 'failed',
      manifest: null,
      checks: { hash: { status: 'fail' } },
    })
    const pinned = await subnet.join(options)
    expect(await check(pinned.humdId, { gateways: [`${host.url}/busy`] })).toMatchObject({
      verified: false,
      verdict: 'unknown',
    })
  })
})

test.each([
  ['{\r\n"a": "x y"\r\n}', 'only the line ends differ'],
  ['{"a":"x y"}', 'only the spacing differs'],
  ['{\n"a": "xy"\n}', 'the content differs'],
  ['<!doctype html>', 'a web page'],
])('a URI that serves %j is explained before anything is paid', async (served, message) => {
  host.files.set('/other', served)
  await expect(
    subnet.join({ ...(await subnet.newRegistry()), sign: false, uri: `${host.url}/other` }, '{\n"a": "x y"\n}', 5),
  ).rejects.toThrow(message)
  expect(await sentBy(5)).toBe(0)
})

test('nothing is paid for a manifest that cannot be read back, a stale proof, or a dry run', async () => {
  const options = await subnet.newRegistry()
  await expect(subnet.join({ ...options, gateways: [host.url], timeoutMs: 300 }, {}, 5)).rejects.toMatchObject({
    code: 'NOT_SERVED',
  })
  await expect(subnet.join({ ...options, sign: false }, { identity: {} }, 5)).rejects.toMatchObject({
    code: 'BAD_KEY_PROOF',
  })
  const { manifestURI, transactionHash } = await subnet.join({ ...options, dryRun: true }, {}, 5)
  expect(transactionHash).toBeNull()
  expect((await fetch(`${subnet.ipfs.url}/ipfs/${manifestURI.slice(7)}`)).status).toBe(404)
  expect(await sentBy(5)).toBe(0)
})

test('a record is transferred, retired and brought back', async () => {
  const options = await subnet.newRegistry()
  const [alice, bob] = subnet.chain.wallets
  const { humdId, key } = await subnet.join(options)
  const record = { ...options, humdId, to: bob.account.address }
  await proposeTransfer(alice, record)
  await cancelTransfer(alice, record)
  await expect(acceptTransfer(bob, record)).rejects.toMatchObject({ code: 'NOT_PENDING_OWNER' })
  await proposeTransfer(alice, record)
  await acceptTransfer(bob, record)
  expect((await verify(alice, { ...options, id: humdId })).key).toBe('invalid')

  await retire(bob, record)
  expect(await getRecord(alice, record)).toBeNull()
  await expect(subnet.join({ ...options, key })).rejects.toMatchObject({ code: 'NOT_OWNER' })
  expect((await subnet.join({ ...options, key }, {}, 1)).action).toBe('created')
  await expect(retire(alice, { ...(await subnet.newRegistry('plain')), humdId })).rejects.toMatchObject({
    code: 'NO_EXTENSION',
  })
})

test('the heartbeat loop outlasts failures, and sends nothing once stopped', async () => {
  const options = await subnet.newRegistry()
  const key = generateKey()
  const [beats, errors] = [[], []]
  const loop = startHeartbeat(subnet.chain.wallets[6], {
    ...options,
    humdId: key.pubkey,
    intervalMs: 10,
    onBeat: (beat) => beats.push(beat),
    onError: (error) => errors.push(error.code),
  })
  await expect.poll(() => errors).toContain('NO_RECORD')
  await subnet.join({ ...options, key }, {}, 6)
  await expect.poll(() => beats.length).toBeGreaterThan(1)
  await loop.stop()
  expect(await sentBy(6)).toBe(1 + beats.length)
  expect(() => startHeartbeat(subnet.chain.wallets[6], { intervalMs: 2 ** 31 })).toThrow('at most 24 days')
})
