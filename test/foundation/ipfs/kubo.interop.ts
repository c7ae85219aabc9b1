import { execFileSync, spawn } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, test, vi } from 'vitest'
import { verify } from '../../../ts/index.js'
import { useSubnet } from '../../support/subnet.js'
import { tempFolder } from '../../support/temp.js'

const subnet = useSubnet()
const env = { ...process.env, IPFS_PATH: tempFolder(), IPFS_TELEMETRY: 'off' }
const ipfs = (...args) => execFileSync('ipfs', args, { env, encoding: 'utf8' }).trim()
let daemon: ReturnType<typeof spawn>
let options: Record<string, unknown>

beforeAll(async () => {
  expect(() => ipfs('version'), 'Put Kubo, the `ipfs` command, on the PATH').not.toThrow()
  ipfs('init', '--profile', 'test')
  ipfs('config', '--json', 'Addresses.Gateway', '"/ip4/127.0.0.1/tcp/0"')
  daemon = spawn('ipfs', ['daemon', '--offline'], { env, stdio: 'ignore' })
  const addressOf = (name) => readFileSync(join(env.IPFS_PATH, name), 'utf8').trim()
  await vi.waitFor(() => ['gateway', 'api'].map(addressOf), 60_000)
  options = { ...(await subnet.newRegistry()), pin: { kubo: addressOf('api') }, gateways: [addressOf('gateway')] }
})
afterAll(() => daemon?.kill())

const isVerified = async ({ humdId }) => (await verify(subnet.chain.client, { ...options, id: humdId })).verified

test.each([true, false])(
  'a manifest is pinned and verified (read back through the gateway: %s)',
  async (throughGateway) => {
    const advertised = await subnet.join(throughGateway ? options : { ...options, gateways: [] })
    expect(ipfs('pin', 'ls')).toContain(advertised.manifestURI.slice('ipfs://'.length))
    expect(await isVerified(advertised)).toBe(true)
  },
)

test.each([[[]], [['--cid-version=1']], [['--chunker=size-100']], [['--wrap-with-directory']]])(
  'what `ipfs add %j` stored verifies',
  async (flags) => {
    const folder = join(tempFolder(), 'files')
    const manifest = readFileSync('examples/manifest.json')
    mkdirSync(folder)
    writeFileSync(join(folder, 'm.json'), manifest)
    const uri = `ipfs://${ipfs('add', '-Q', ...flags, join(folder, 'm.json'))}${flags[0]?.includes('wrap') ? '/m.json' : ''}`
    expect(await isVerified(await subnet.join({ ...options, sign: false, uri }, manifest))).toBe(true)
  },
)
