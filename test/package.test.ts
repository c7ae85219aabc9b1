// The package as others get it. Its dependencies are linked from the checkout, since no test may reach a registry.

import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { build } from 'esbuild'
import { beforeAll, expect, test } from 'vitest'
import { tempFolder } from './support/temp.js'

const manifest = JSON.parse(readFileSync('package.json', 'utf8'))
const app = tempFolder()
const run = (file, args, cwd = app, env = {}) =>
  execFileSync(file, args, { cwd, encoding: 'utf8', env: { ...process.env, ...env } })

beforeAll(() => {
  const source = tempFolder()
  for (const path of [
    'ts',
    'contracts',
    'scripts',
    'deployments',
    'schemas',
    'examples',
    'package.json',
    'tsconfig.json',
    'tsconfig.build.json',
  ])
    cpSync(path, join(source, path), { recursive: true })
  symlinkSync(resolve('node_modules'), join(source, 'node_modules'))
  run('npm', ['pack', '--offline', '--silent', '--ignore-scripts=false', '--pack-destination', app], source)
  mkdirSync(join(app, 'node_modules/humreg'), { recursive: true })
  run('tar', ['-xzf', `humreg-${manifest.version}.tgz`, '-C', 'node_modules/humreg', '--strip-components=1'])
  for (const name of [
    ...Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies }),
    '@types/node',
    'viem',
  ]) {
    mkdirSync(dirname(join(app, 'node_modules', name)), { recursive: true })
    // All other tests have the newest viem, and this the oldest that the package allows.
    const from = resolve('node_modules', name === 'viem' ? 'viem-oldest' : name)
    if (existsSync(from)) symlinkSync(from, join(app, 'node_modules', name))
  }
  writeFileSync(join(app, 'package.json'), '{"type":"module"}')
})

test('on the oldest viem, a typed program starts a subnet, advertises and sends, and the packed CLI verifies', () => {
  expect(`^${JSON.parse(readFileSync(join(app, 'node_modules/viem/package.json'), 'utf8')).version}`).toBe(
    manifest.peerDependencies.viem,
  )
  const program = `
    import { execFile } from 'node:child_process'
    import { promisify } from 'node:util'
    import { ChiClient, createSubnet, generateKey, parseRules, rpcTransport } from 'humreg'
    import { startDev } from 'humreg/dev'
    import { createMcpServer } from 'humreg/mcp'
    import type { Router } from 'humreg/router'
    import { createClient } from 'viem'
    import { privateKeyToAccount } from 'viem/accounts'
    const { env, deployment, stop } = await startDev({ port: 0, router: true })
    const client = createClient({ account: privateKeyToAccount(env.PRIVATE_KEY), transport: rpcTransport(env.HUMD_REGISTRY_RPC) })
    const subnet = await createSubnet({ client, deployment, pin: { kubo: env.HUMD_IPFS_API } })
    const { humdId } = await subnet.advertise({ key: generateKey(), manifest: {}, sign: true })
    // @ts-expect-error: an id is required
    const wrong = () => subnet.verify({})
    console.log((await promisify(execFile)(process.execPath, ['node_modules/humreg/${manifest.bin.humreg}', 'verify', humdId], { env })).stdout)
    await subnet.updatePreferences({ profile: parseRules('rules: [{ policy: allow }]') })
    const routerUrl: Router['url'] | undefined = env.HUMD_ROUTER
    const chi = new ChiClient({ client, deployment, routerUrl })
    console.log((await chi.send({ to: chi.senderDid, payload: { body: 'hi' } })).status)
    await createMcpServer({ client, deployment, key: generateKey(), stateDir: '.', onError: console.error }).close()
    await stop()`
  writeFileSync(join(app, 'main.ts'), program)
  run(resolve('node_modules/.bin/tsc'), [
    'main.ts',
    '--strict',
    '--module',
    'nodenext',
    '--types',
    'node',
    '--skipLibCheck',
  ])
  expect(run(process.execPath, ['main.js'])).toMatch(/^verified: 0x.*^DELIVERED$/ms)
})

test("`import 'humreg'` reaches no HTTP server, PostgreSQL or MCP code, not even lazily", async () => {
  async function reachedFrom(entry) {
    const options = {
      bundle: true,
      platform: 'node',
      format: 'esm',
      packages: 'external',
      write: false,
      metafile: true,
    }
    const { metafile, outputFiles } = await build({
      ...options,
      entryPoints: [join(app, 'node_modules/humreg/dist/lib', entry)],
    })
    const imports = Object.values(metafile.inputs).flatMap(({ imports }) => imports.map(({ path }) => path))
    return imports.join('\n') + (outputFiles[0].text.includes('closeAllConnections') ? '\nHTTP server' : '')
  }
  const SERVER = /^(pg|@electric-sql\/pglite|nodemailer|@modelcontextprotocol\/.*|HTTP server)$/m
  expect(await reachedFrom('index.js')).not.toMatch(SERVER)
  for (const entry of ['router/index.js', 'mcp/index.js']) expect(await reachedFrom(entry)).toMatch(SERVER)
})

test('the Solidity sources can be imported', () => {
  mkdirSync(join(app, 'src'))
  writeFileSync(
    join(app, 'src/Mine.sol'),
    'pragma solidity ^0.8.24; import "humreg/contracts/HumdRegistry.sol"; contract Mine is HumdRegistry {}',
  )
  run(process.execPath, [
    resolve('scripts/forge.mjs'),
    'build',
    '--offline',
    '-R',
    'humreg/=node_modules/humreg/',
    '-R',
    '@openzeppelin/=node_modules/@openzeppelin/',
  ])
  expect(readdirSync(join(app, 'out'))).toContain('Mine.sol')
})

test('an install is under 100 packages, and runs no script', () => {
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'))
  const installed = Object.entries(packages).filter(([path, { dev }]) => !dev && existsSync(path || '.'))
  expect(installed.length).toBeLessThan(100)
  expect(installed.filter(([, { hasInstallScript }]) => hasInstallScript)).toEqual([])
})

test("npm start catches the tampered copy of the user's own manifest, and leaves nothing behind", () => {
  const [home, temporary, folder] = [tempFolder(), tempFolder(), tempFolder()]
  writeFileSync(join(folder, 'my.json'), Buffer.from('\uFEFF{"name":"mine"}', 'utf16le'))
  const env = { HOME: home, XDG_STATE_HOME: home, TMPDIR: temporary, INIT_CWD: folder, TSX_DISABLE_CACHE: '1' }
  expect(run(process.execPath, ['--import', 'tsx', 'scripts/demo.ts', 'my.json'], '.', env)).toMatch(
    /^verified: .*^NOT verified: /ms,
  )
  expect([home, temporary].flatMap((path) => readdirSync(path))).toEqual([])
})
