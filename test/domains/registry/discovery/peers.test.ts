import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import {
  advertise,
  generateKey,
  hidOf,
  listPeers,
  mergePeers,
  readManifest,
  setName,
  signManifest,
} from '../../../../ts/index.js'
import { createCli } from '../../../support/cli.js'
import { useMessaging } from '../../../support/messaging.js'

const world = useMessaging()

test('peers are the proven agents, with their names on chain and only sound hints', async () => {
  const { chain } = world.subnet
  const hints = [
    'tcp:a.example:9000',
    'tcp:10.0.0.1:22',
    'tcp:localhost:22',
    'tcp:a.example:99999',
    'tcp:a\n:1',
    'iroh:00',
    7,
  ]
  const { key } = await world.subnet.join(world.options, { name: 'bank', hints, bind: { host: 'b.example', port: 1 } })
  await world.subnet.join({ ...world.options, sign: false })
  await setName(chain.wallets[0], { ...world.options, humdId: key.pubkey, name: 'tea' })
  const peer = {
    humd_id: hidOf(key.pubkey).slice(5),
    hints: ['tcp:a.example:9000', 'tcp:b.example:1', `iroh:${key.pubkey.slice(2)}`],
    alias: 'tea',
  }
  expect(await listPeers(chain.client, { ...world.options, except: key.pubkey })).toEqual([])
  expect((await listPeers(chain.client, world.options))[0].hints).toContain('tcp:10.0.0.1:22')

  const { run, home } = createCli({ ...world.env, HUMD_ALLOW_PRIVATE: '' })
  expect((await run(['peers'])).json).toEqual({ peers: [peer] })
  const [file, mine] = [join(home, 'peers.json'), { humd_id: 'aa', alias: 'Tea', note: 1 }]
  writeFileSync(file, JSON.stringify({ peers: [mine, 'odd'], other: true }))
  expect((await run(['peers', '--merge', file, '--json'])).json).toMatchObject({ added: 1, aliasesTaken: ['tea'] })
  expect(JSON.parse(readFileSync(file, 'utf8'))).toEqual({
    peers: [mine, 'odd', { ...peer, alias: undefined }],
    other: true,
  })
})

test('an agent whose manifest is inline, and longer than any other URI, is a peer too', async () => {
  const [options, key] = [await world.subnet.newRegistry(), generateKey()]
  const [wallet] = world.subnet.chain.wallets
  const binding = { chainId: wallet.chain.id, registry: options.registry, owner: wallet.account.address }
  const { bytes } = signManifest(readManifest({ description: 'x'.repeat(5000) }), key, binding)
  const uri = `data:application/json;base64,${Buffer.from(bytes).toString('base64')}`
  await advertise(wallet, { ...options, key, manifest: bytes, uri })
  expect(await listPeers(wallet, options)).toMatchObject([{ humd_id: key.hid.slice(5) }])
})

test('a merge only adds, can be repeated, and refuses what it would damage', () => {
  const peers = [{ humd_id: 'ab', hints: ['tcp:new:1'], alias: 'theirs' }]
  const old = { humd_id: 'humd_AB', hints: ['tcp:old:1'], alias: 'mine', pin: 'x' }
  const { text, updated } = mergePeers(JSON.stringify({ peers: [old] }), peers)
  expect([updated, JSON.parse(text).peers]).toEqual([1, [{ ...old, hints: ['tcp:old:1', 'tcp:new:1'] }]])
  expect(mergePeers(text, peers)).toMatchObject({ text, added: 0, updated: 0 })
  expect(JSON.parse(mergePeers('', peers).text)).toEqual({ peers })
  for (const bad of ['{', '[]', '{"peers":{}}', '{"peers":[],"peers":[]}', '{"n":12345678901234567890}'])
    expect(() => mergePeers(bad, peers)).toThrow('peers.json')
})

test('manifest init takes only plain names from bees.json', async () => {
  const { run, home } = createCli()
  const folder = join(home, '.local/state/hum')
  mkdirSync(folder, { recursive: true })
  const bee = {
    source: '/home/private/bee',
    env: { TOKEN: 'private' },
    bind: { host: 'private.lan' },
    provides: ['météo'],
    models: ['org/m:8b', '/home/private/m', 'C:/private/m', 'private/m.gguf', '~/private'],
    tools: [{ name: 'read', description: 'Reads /home/private', inputSchema: { default: 'private' } }],
  }
  writeFileSync(join(folder, 'bees.json'), JSON.stringify({ a: bee, b: bee }))
  const { stdout, json } = await run(['manifest', 'init', '--json'])
  expect(json.manifest).toMatchObject({ provides: ['météo'], models: ['org/m:8b'], tools: [{ name: 'read' }] })
  expect(stdout).not.toContain('private')
  writeFileSync(join(folder, 'bees.json'), '{')
  expect((await run(['manifest', 'init', 'b.json'])).stderr).toContain('--blank')
  expect((await run(['manifest', 'init', 'b.json', '--blank'])).code).toBe(0)
})
