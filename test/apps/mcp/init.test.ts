import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import fc from 'fast-check'
import { parse } from 'jsonc-parser'
import { expect, test } from 'vitest'
import { addToConfig } from '../../../ts/apps/mcp/config.js'
import { createKeyFile } from '../../../ts/index.js'
import { accounts, subnetEnv } from '../../support/chain.js'
import { createCli } from '../../support/cli.js'
import { tempFolder } from '../../support/temp.js'

const { address } = accounts[1]
const friend = `did:chi:human:${address.toLowerCase()}`
const env = subnetEnv('https://rpc.example', { registry: address, preferences: address })

async function projectWith(file, content) {
  const { home, run } = createCli(env)
  const path = join(home, file)
  await createKeyFile(join(home, '.local/state/hum/humd.key'))
  mkdirSync(dirname(path), { recursive: true })
  if (content !== undefined) writeFileSync(path, content)
  return {
    path,
    run,
    read: () => readFileSync(path, 'utf8'),
    init: (args, more) => run(['mcp', 'init', ...args, '--json'], more),
  }
}

test.for([
  ['claude', '.mcp.json', 'mcpServers', /^\$\{HUMD_REGISTRY_RPC:-\}$/],
  ['cursor', '.cursor/mcp.json', 'mcpServers', /^\$\{env:HUMD_REGISTRY_RPC\}$/],
  ['vscode', '.vscode/mcp.json', 'servers', /^\$\{env:HUMD_REGISTRY_RPC\}$/],
])('%s: it keeps what is there, and writes no secret', async ([client, file, section, reference]) => {
  const before = `\uFEFF{\r\n\t// mine\r\n\t"${section}": {\r\n\t\t"other": { "command": "x" },\r\n\t},\r\n\t"inputs": []\r\n}\r\n`
  const { path, read, init } = await projectWith(file, before)
  const secrets = {
    HUMD_REGISTRY_RPC: 'https://hunter2.rpc.example',
    HUMD_IPFS_GATEWAYS: 'https://g.example/?key=hunter2',
    PINATA_JWT: 'hunter2',
  }
  const { json, stdout, stderr } = await init([client, '--allow', friend], secrets)
  expect(json.action).toBe('added')
  expect(read() + stdout + stderr).not.toMatch(new RegExp(`hunter2|${env.PRIVATE_KEY.slice(2)}`))
  expect(read()).toContain('\t// mine\r\n')
  expect(read()).not.toMatch(/[^\r]\n/)
  expect(parse(read())).toMatchObject({
    inputs: [],
    [section]: {
      other: { command: 'x' },
      humreg: {
        args: expect.arrayContaining(['mcp', friend]),
        env: { HUMD_REGISTRY_RPC: expect.stringMatching(reference) },
      },
    },
  })

  const written = read()
  expect((await init([client, '--allow', friend], secrets)).json.action).toBe('unchanged')
  expect((await init([client])).json.error.code).toBe('ENTRY_EXISTS')
  expect(read()).toBe(written)
  writeFileSync(path, written.replace(/"\$\{(env:)?HUMD_REGISTRY_RPC.*?"/, '"filled in"'))
  expect((await init([client, '--force'], secrets)).json.action).toBe('updated')
  expect(parse(read())[section].humreg.env).toMatchObject({
    HUMD_REGISTRY_RPC: 'filled in',
    XDG_STATE_HOME: expect.stringContaining('.local'),
  })
})

test.for(['{"mcpServers": {', '[]', '{"mcpServers": []}', '{"mcpServers": {}, "mcpServers": {}}', '['.repeat(9999)])(
  'a config that it cannot edit is left as it is: %#',
  async (content) => {
    const { read, init } = await projectWith('.mcp.json', content)
    expect([(await init(['claude'])).code, read()]).toEqual([2, content])
  },
)

test('--force does not keep an earlier local subnet', async () => {
  const { read, init } = await projectWith('.mcp.json')
  await init(['claude'], { HUMD_REGISTRY_RPC: 'http://127.0.0.1:8545', HUMD_ROUTER: 'http://127.0.0.1:8547' })
  expect(read()).toContain(':8545')
  await init(['claude', '--force'], { HUMD_REGISTRY_RPC: 'https://rpc.example/key' })
  expect(Object.keys(parse(read()).mcpServers.humreg.env)).toEqual(['XDG_STATE_HOME', 'HUMD_REGISTRY_RPC'])
  expect(read()).not.toContain('127.0.0.1')
})

test('with no deployment, or a flag that it would miss, it writes nothing', async () => {
  const { path, run, init } = await projectWith('.mcp.json')
  expect((await run(['mcp', '--allow', friend, 'init', 'claude'])).code).toBe(2)
  expect([(await init(['claude'], { HUMD_DEPLOYMENT: '' })).json.error.code, existsSync(path)]).toEqual([
    'NO_DEPLOYMENT',
    false,
  ])
})

test('any config keeps every other value', () => {
  const path = join(tempFolder(), 'mcp.json')
  const values = fc.dictionary(fc.stringMatching(/^[a-z]{1,4}$/), fc.jsonValue({ maxDepth: 2 }), { maxKeys: 3 })
  const server = { command: 'node', args: ['a "b"'], env: {} }
  return fc.assert(
    fc.asyncProperty(values, values, fc.constantFrom(0, 2, 4, '\t'), async (rest, servers, indent) => {
      const before = JSON.stringify({ ...rest, servers }, null, indent)
      writeFileSync(path, before)
      await addToConfig(path, 'vscode', server)
      const after = JSON.parse(readFileSync(path, 'utf8'))
      expect(after.servers.humreg).toEqual({ type: 'stdio', ...server })
      delete after.servers.humreg
      expect(after).toEqual(JSON.parse(before))
    }),
    { numRuns: 40 },
  )
})

test('Claude Desktop gets no reference, and a second server gets a name', async () => {
  const stale = { mcpServers: { humreg: { env: { HUMD_REGISTRY_RPC: `\${HUMD_REGISTRY_RPC:-}` } } } }
  const { path, read, init } = await projectWith('claude_desktop_config.json', JSON.stringify(stale))
  const secret = { HUMD_REGISTRY_RPC: 'https://rpc.example/key' }
  expect((await init(['claude', '--config', path, '--force'], secret)).stderr).toContain('"env" yourself')
  await init(['claude-desktop', '--config', path, '--name', 'second'], secret)
  expect(Object.keys(parse(read()).mcpServers)).toEqual(['humreg', 'second'])
  expect(read()).not.toMatch(/\$\{|rpc\.example/)
})

test("it carries the signer's settings, and no secret that is given in their place", async () => {
  const { path, read, init } = await projectWith('.mcp.json', '{}')
  const argsOf = async (flags, more) => {
    await init(['claude', '--force', ...flags], more)
    return parse(read()).mcpServers.humreg.args.join(' ')
  }
  expect(await argsOf([], { ETH_KEYSTORE: path, ETH_PASSWORD: path })).toContain(
    `--keystore ${path} --password-file ${path}`,
  )
  expect(await argsOf([], { ETH_KEYSTORE_ACCOUNT: 'mine', ETH_PASSWORD: 'hunter2' })).toMatch(
    /--account mine(?!.*(password|hunter2))/,
  )
  const remote = ['--from', address, '--signer-rpc', 'http://127.0.0.1:1']
  expect(await argsOf(remote)).toContain(remote.join(' '))
  for (const flags of [['--password-file', 'hunter2'], remote.with(3, 'http://127.0.0.1:1/hunter2')]) {
    const { code, stdout } = await init(['claude', '--force', ...flags])
    expect([code, (stdout + read()).includes('hunter2')]).toEqual([2, false])
  }
})
