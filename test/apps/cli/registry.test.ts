import { execFileSync } from 'node:child_process'
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import * as Keystore from 'ox/Keystore'
import { generatePrivateKey } from 'viem/accounts'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import * as z from 'zod'
import { CATALOG } from '../../../ts/apps/cli/catalog.js'
import { deploymentSchema } from '../../../ts/domains/subnet/deployment.js'
import { accounts } from '../../support/chain.js'
import { createCli } from '../../support/cli.js'
import { startServer } from '../../support/http.js'
import { tempFolder } from '../../support/temp.js'

let dev: ReturnType<ReturnType<typeof createCli>['serve']>
let env: Record<string, string>

beforeAll(async () => {
  dev = createCli().serve(['dev', '--port', '0', '--json'])
  env = (await dev.next()).env
})
afterAll(() => dev.stop())

async function newUser(variables = env) {
  const cli = createCli(variables)
  copyFileSync('examples/manifest.json', join(cli.home, 'm.json'))
  return { ...cli, key: (await cli.run(['key', 'new', '--json'])).json }
}

const isUp = (url) =>
  fetch(url).then(
    () => true,
    () => false,
  )

test("a record's whole life, with hum's two variables", async () => {
  const { HUMD_DEPLOYMENT: _, ...variables } = env
  const { run, key } = await newUser(variables)
  expect((await run(['advertise', 'm.json', '--sign', '--dry-run', '--json'])).json).toMatchObject({
    action: 'created',
    transactionHash: null,
  })
  expect((await run(['verify', key.pubkey])).code).toBe(1)

  const advertised = await run(['advertise', 'm.json', '--sign', '--json'])
  expect(advertised.stderr).toContain(advertised.json.transactionHash)
  expect((await run(['verify', key.hid, '--require-proof', '--json'])).json).toMatchObject({
    verified: true,
    key: 'proven',
  })
  expect((await run(['heartbeat', '--json'])).json.gas).toMatch(/^\d+$/)

  const bob = { PRIVATE_KEY: accounts[1].privateKey.slice(2) }
  expect((await run(['retire', '--json'], bob)).json.error.code).toBe('NOT_OWNER')
  await run(['transfer', '--to', accounts[1].address])
  await run(['transfer', key.did, '--accept'], bob)
  expect((await run(['show', '--json'])).json.owner).toBe(accounts[1].address)
  expect((await run(['retire'], bob)).code).toBe(0)
  expect(await run(['show'])).toMatchObject({ code: 1, stdout: '' })
})

test('manifests are started, signed, checked, hashed and pinned', async () => {
  const { run, home } = await newUser()
  await run(['manifest', 'init'])
  expect((await run(['manifest', 'init'])).code).toBe(2)
  const { manifestHash } = (await run(['manifest', 'sign', 'manifest.json', '--json'])).json
  expect((await run(['manifest', 'check', 'manifest.json', '--json'])).json).toMatchObject({
    key: 'proven',
    manifestHash,
  })
  expect((await run(['pin', 'manifest.json', '--json'])).json).toEqual(
    (await run(['hash', 'manifest.json', '--json'])).json,
  )
  const path = join(home, 'manifest.json')
  writeFileSync(path, readFileSync(path, 'utf8').replace('31337', '1'))
  expect((await run(['manifest', 'check', 'manifest.json'])).code).toBe(1)
})

test('each mistake gets one line, its exit code, and no secret', async () => {
  const { run, home } = await newUser({ ...env, HUMD_DEPLOYMENT: '' })
  const down = await startServer(() => undefined)
  await down.stop()
  writeFileSync(join(home, 'base.json'), readFileSync(env.HUMD_DEPLOYMENT, 'utf8').replace('31337', '8453'))
  const secret = generatePrivateKey()
  for (const [variables, code, words] of [
    [{ HUMD_REGISTRY_ADDR: accounts[5].address }, 2, 'There is no contract at'],
    [{ HUMD_REGISTRY_ADDR: secret }, 2, 'HUMD_REGISTRY_ADDR is not an address'],
    [{ HUMD_DEPLOYMENT: 'base.json' }, 2, 'is on chain 8453'],
    [{ PRIVATE_KEY: `${secret}ff` }, 2, 'PRIVATE_KEY is not a private key'],
    [{ PRIVATE_KEY: secret }, 2, 'Fund it'],
    [{ HUMD_REGISTRY_RPC: `${down.url}/${secret}` }, 3, 'could not be reached'],
  ]) {
    const result = await run(['advertise', 'm.json'], variables)
    expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(/^error: .*\n$/) })
    expect(result.stderr).toContain(words)
    expect(result.stderr).not.toContain(secret.slice(2, 20))
  }
  expect(await run(['hash', 'm.json', `--private-key=${secret}`, '--json'])).toMatchObject({
    code: 2,
    json: { error: { message: "unknown option '--private-key'. See --help." } },
  })
})

test('deploy opens a keystore, writes a file that works, and never replaces one unasked', async () => {
  const { run, home } = await newUser({ HUMD_REGISTRY_RPC: env.HUMD_REGISTRY_RPC })
  const [key, options] = Keystore.scrypt({ password: 'pw', n: 8192, r: 8, p: 1 })
  writeFileSync(join(home, 'store'), JSON.stringify(Keystore.encrypt(accounts[2].privateKey, key, options)))
  writeFileSync(join(home, 'password'), 'pw\r\n')
  const deploy = (...more) =>
    run(['deploy', '--name', 'team', '--keystore', 'store', '--password-file', 'password', '--json', ...more])
  const file = join(home, 'deployments/team.json')

  expect(BigInt((await deploy('--dry-run')).json.gas)).toBeGreaterThan(500_000n)
  expect(existsSync(file)).toBe(false)
  const { json } = await deploy()
  expect((await deploy()).json.error.code).toBe('FILE_EXISTS')
  expect(JSON.parse(readFileSync(file, 'utf8'))).toEqual(json)
  expect((await run(['list', '--deployment', 'team', '--json'], { HUMD_REGISTRY_RPC: '' })).json).toEqual([])
  expect((await deploy('--force', '--rpc', `${env.HUMD_REGISTRY_RPC}/?key=s3cret`)).json).not.toHaveProperty('rpc')
  expect((await deploy('--password-file', 'm.json')).json.error.code).toBe('BAD_PASSWORD')
})

test('the published deployment schema is the one in use', () => {
  expect(JSON.parse(readFileSync('deployments/schema.json', 'utf8'))).toEqual(
    z.toJSONSchema(deploymentSchema, { io: 'input' }),
  )
})

test('forge create deploys a registry that the CLI can use', async () => {
  const args = [
    'create',
    '--broadcast',
    '--rpc-url',
    env.HUMD_REGISTRY_RPC,
    '--private-key',
    accounts[3].privateKey,
    'contracts/HumdRegistry.sol:HumdRegistry',
  ]
  const [, registry] = /Deployed to: (\w+)/.exec(
    execFileSync(process.execPath, ['scripts/forge.mjs', ...args], { encoding: 'utf8' }),
  )
  const { run } = await newUser()
  expect((await run(['advertise', 'm.json', '--registry', registry, '--json'])).json.action).toBe('created')
})

test('dev keeps its state across restarts, and leaves no process even when killed', async () => {
  const dir = tempFolder()
  const start = async () => {
    const process = createCli().serve(['dev', '--port', '0', '--dir', dir, '--json'])
    onTestFinished(() => process.stop())
    return { ...process, env: (await process.next()).env }
  }
  const first = await start()
  const { run, key } = await newUser(first.env)
  await run(['advertise', 'm.json'])
  expect((await run(['dev', '--port', new URL(first.env.HUMD_REGISTRY_RPC).port, '--json'])).json.error.code).toBe(
    'PORT_IN_USE',
  )
  expect((await run(['dev', '--port', '0', '--dir', dir, '--json'])).json.error.code).toBe('LOCKED')
  expect(await first.stop('SIGINT')).toBe(0)
  expect(await isUp(first.env.HUMD_REGISTRY_RPC)).toBe(false)

  const second = await start()
  expect((await run(['verify', key.hid], second.env)).code).toBe(0)
  expect((await run(['history', key.hid, '--json'], second.env)).json).toHaveLength(1)
  await second.stop('SIGKILL')
  await expect.poll(() => isUp(second.env.HUMD_REGISTRY_RPC)).toBe(false)
})

test('every command has help with examples or subcommands', async () => {
  const { run } = createCli()
  for (const name of Object.values(CATALOG).flatMap(Object.keys)) {
    expect((await run([name, '--help'])).stdout, name).toMatch(
      new RegExp(`^Examples:\n  humreg ${name}|^Commands:`, 'm'),
    )
  }
})
