import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createTestClient, http, parseEther, publicActions } from 'viem'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { startDev } from '../../../ts/apps/dev/index.js'
import { accounts } from '../../support/chain.js'
import { createCli } from '../../support/cli.js'
import { startServer } from '../../support/http.js'
import { tempFolder } from '../../support/temp.js'

const agent = createCli()
let running: ReturnType<typeof agent.serve>
let dev: { env: Record<string, string>; deployment: Record<string, unknown> }
let me: Record<string, string>

const json = async (cli, ...args) => {
  const { code, stdout, stderr } = await cli.run([...args, '--json'])
  expect(code, stdout + stderr).toBe(0)
  return JSON.parse(stdout)
}
const node = () => createTestClient({ mode: 'anvil', transport: http(dev.env.HUMD_REGISTRY_RPC) }).extend(publicActions)

beforeAll(async () => {
  running = agent.serve(['dev', '--router', '--port', '0', '--json'])
  dev = await running.next()
})
afterAll(() => running.stop())

test('with no variable set, init makes an agent that can ask its operator, and that strangers cannot reach', async () => {
  const unasked = await agent.run(['init', '--name', 'pricer'])
  expect([unasked.code, unasked.stderr, existsSync(join(agent.home, '.config'))]).toEqual([
    2,
    expect.stringContaining('take the name pricer'),
    false,
  ])
  me = await json(agent, 'init', '--name', 'pricer', '--yes')
  expect(me).toMatchObject({ name: 'pricer', verified: true, router: dev.env.HUMD_ROUTER })

  const sent = await node().getTransactionCount(me)
  const [again, who, doctor, asked, stranger] = await Promise.all([
    json(agent, 'init', '--name', 'other'),
    json(agent, 'whoami'),
    json(agent, 'doctor'),
    json(agent, 'ask', 'May I?'),
    agent.run(['prefs', 'check', '--to', 'pricer', '--from', accounts[5].address, '--intent', 'inform']),
  ])
  expect([again, who, await node().getTransactionCount(me)]).toEqual([me, me, sent])
  expect(doctor.checks.filter(({ status }) => status !== 'pass')).toEqual([])
  expect([asked.status, stranger.code]).toEqual(['DELIVERED', 1])
})

test("an agent whose key is missing does not send as its wallet's person instead", async () => {
  const key = join(agent.home, '.local/state/hum/humd.key')
  renameSync(key, `${key}.moved`)
  onTestFinished(() => renameSync(`${key}.moved`, key))
  const { stderr, code } = await agent.run(['send', '--to', me.address, '--body', 'x'])
  expect([code, stderr]).toEqual([2, expect.stringContaining(key)])
})

test('the entry that mcp init writes then needs no variable of the shell', async () => {
  await json(agent, 'mcp', 'init', 'claude')
  const { args } = JSON.parse(readFileSync(join(agent.home, '.mcp.json'), 'utf8')).mcpServers.humreg
  const flagValue = (flag) => args[args.indexOf(flag) + 1]
  expect([
    flagValue('--deployment'),
    existsSync(flagValue('--keystore')),
    existsSync(flagValue('--password-file')),
  ]).toEqual(['dev', true, true])
})

test('a person with no coin starts from a URL, allows an agent by name, and takes that back', async () => {
  const host = await startServer((_, response) => response.end(readFileSync(dev.env.HUMD_DEPLOYMENT)))
  const person = createCli()
  const { address, did } = await json(person, 'init', '--person', '--deployment', `${host.url}/team.json`, '--yes')
  await host.stop()
  const send = async () => (await agent.run(['send', '--to', did, '--body', 'hello', '--json'])).json.status
  await json(person, 'prefs', 'allow', 'pricer', '--rate', '5/month')
  expect(await send()).toBe('DELIVERED')
  await json(person, 'prefs', 'disallow', 'pricer')
  expect([await send(), await node().getBalance({ address })]).toEqual(['BLOCKED', 0n])
})

test('on a real chain, init names the sum that it needs, and goes on once that has come', async () => {
  const user = createCli()
  writeFileSync(join(user.home, 'team.json'), JSON.stringify({ ...dev.deployment, name: 'team', dev: undefined }))
  const init = (name) => user.run(['init', '--name', name, '--deployment', 'team.json', '--yes', '--json'])
  expect((await init('pricer')).json.error.code).toBe('NAME_TAKEN')
  const [, sum, address] = /Send ([\d.]+) ETH to (0x\w+)/.exec((await init('auditor')).json.error.message)
  await node().setBalance({ address, value: parseEther(sum) })
  expect((await init('auditor')).json).toMatchObject({ address, name: 'auditor', verified: true })
  expect(readdirSync(join(user.home, '.foundry/keystores'))).toEqual(['humreg'])

  const { code, json: report } = await user.run([
    'doctor',
    '--router',
    'http://127.0.0.1:9',
    '--ipfs-api',
    'http://127.0.0.1:9',
    '--json',
  ])
  expect([code, report.checks.filter(({ status }) => status === 'fail').map(({ name }) => name)]).toEqual([
    1,
    ['pinning', 'router'],
  ])
})

test("a dev subnet's leave to use private addresses does not follow to another deployment", async () => {
  const file = join(tempFolder(), 'other.json')
  writeFileSync(file, JSON.stringify({ ...dev.deployment, name: 'other' }))
  expect((await agent.run(['inbox', '--deployment', file, '--json'])).json.error.code).toBe('INSECURE_URI')
})

test('a party is a name, a sigil is optional, a file is standard input, and a claim takes the channel', async () => {
  const payer = createCli()
  writeFileSync(
    join(payer.home, 'vars'),
    Buffer.from(
      `\uFEFF${Object.entries(dev.env)
        .map(([name, value]) => `export ${name}="${value}"\r\n`)
        .join('')}`,
      'utf16le',
    ),
  )
  const { channelId } = await json(
    payer,
    '--env-file',
    'vars',
    'escrow',
    'open',
    '--to',
    'pricer',
    '--amount',
    '1',
    '--expires',
    '1h',
  )
  const { stdout: voucher } = await payer.run(
    ['escrow', 'pay', channelId, '--amount', '0.25', '--turn', '-'],
    dev.env,
    'turn',
  )
  writeFileSync(join(agent.home, 'turn'), 'turn')
  expect((await agent.run(['escrow', 'accept', '-', '--amount', '0.25', '--turn', 'turn'], {}, voucher)).code).toBe(0)
  expect((await json(agent, 'escrow', 'claim', channelId)).total).toBe('250000000000000000')

  const squatter = createCli(dev.env)
  writeFileSync(join(squatter.home, 'm.json'), '{}')
  const { did } = await json(squatter, 'key', 'new')
  await json(squatter, 'advertise', 'm.json')
  expect(
    (await agent.run(['escrow', 'open', '--to', did, '--amount', '1', '--expires', '1h', '--json'])).json.error.code,
  ).toBe('KEY_UNPROVEN')
})

test('deploy --add completes a registry that was deployed alone, and keeps what it does not know', async () => {
  const operator = createCli({ PRIVATE_KEY: accounts[1].privateKey })
  const { rpc, chainId, contracts } = dev.deployment
  mkdirSync(join(operator.home, 'deployments'))
  const file = join(operator.home, 'deployments/old.json')
  writeFileSync(
    file,
    JSON.stringify({
      version: 1,
      name: 'old',
      chainId,
      rpc,
      firstBlock: 1,
      note: 'ours',
      contracts: { registry: contracts.registry, escrow: contracts.escrow },
    }),
  )
  await json(operator, 'deploy', '--name', 'old', '--add', '--router', 'https://router.example.com')
  const added = JSON.parse(readFileSync(file, 'utf8'))
  expect(added).toMatchObject({
    note: 'ours',
    firstBlock: 1,
    router: 'https://router.example.com',
    contracts: { registry: contracts.registry, escrow: contracts.escrow },
  })
  expect(added.contracts).toHaveProperty('preferences')
  expect((await json(operator, 'deploy', '--name', 'old', '--add')).contracts).toEqual(added.contracts)
})

test('a kept dev subnet gains what it lacks, and answers while its program waits for a child', async () => {
  const dir = tempFolder()
  const first = await startDev({ port: 0, dir })
  await first.stop()
  const { names, ...contracts } = first.deployment.contracts
  writeFileSync(join(dir, 'deployment.json'), JSON.stringify({ ...first.deployment, contracts }))
  const second = await startDev({ port: 0, dir })
  onTestFinished(second.stop)
  expect(second.deployment.contracts).toEqual({ ...contracts, names: expect.not.stringContaining(names) })
  const ask = `fetch('${second.env.HUMD_REGISTRY_RPC}', { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"jsonrpc":"2.0","id":1,"method":"eth_chainId"}' }).then((r) => r.text()).then(console.log)`
  expect(execFileSync(process.execPath, ['-e', ask], { encoding: 'utf8', timeout: 60_000 })).toContain('0x7a69')
})

test('a new wallet opens by its name, and is never replaced', async () => {
  const user = createCli({ HUMD_DEPLOYMENT: dev.env.HUMD_DEPLOYMENT })
  const { address } = await json(user, 'wallet', 'new', 'mine')
  expect((await user.run(['wallet', 'new', 'mine'])).code).toBe(2)
  expect((await json(user, 'whoami', '--account', 'mine')).address).toBe(address)
})

test('an empty password file makes no wallet', async () => {
  const user = createCli({ HUMD_DEPLOYMENT: dev.env.HUMD_DEPLOYMENT })
  writeFileSync(join(user.home, 'password'), '\n')
  for (const command of [
    ['wallet', 'new'],
    ['init', '--yes'],
  ]) {
    const { json } = await user.run([...command, '--password-file', 'password', '--json'])
    expect(json.error?.code).toBe('BAD_PASSWORD')
  }
  expect(readdirSync(user.home)).toEqual(['password'])
})

/** `whoami` with the agent's defaults, edited as by hand. */
async function whoamiWith(edits: Record<string, string>) {
  const folder = tempFolder()
  cpSync(join(agent.home, '.config'), folder, { recursive: true })
  const file = join(folder, 'humreg/defaults.json')
  writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), ...edits }))
  return (await agent.run(['whoami', '--json'], { XDG_CONFIG_HOME: folder })).json
}

test.for([
  ['a misspelt field', { Key: '/keys/humd.key' }, 'BAD_DEFAULTS', 'Key'],
  ['a relative path', { key: '~/humd.key' }, 'BAD_DEFAULTS', 'absolute path'],
  ['a blank deployment', { deployment: ' ' }, 'BAD_DEFAULTS', 'at deployment'],
  ['a key that is gone', { key: '/keys/gone.key' }, 'NO_KEY', 'gone.key'],
] as const)('defaults with %s are an error, and not another identity', async ([, edits, code, cause]) => {
  expect((await whoamiWith(edits)).error).toEqual({ code, message: expect.stringContaining(cause) })
})

test('defaults are trimmed, and a blank one is unset', async () => {
  expect(await whoamiWith({ deployment: ' dev ', key: '', rpc: '' })).toEqual(me)
})

test("whoami warns of a wallet that does not own the agent's record", async () => {
  const [own, other] = await Promise.all([
    agent.run(['whoami']),
    agent.run(['whoami'], { PRIVATE_KEY: accounts[1].privateKey }),
  ])
  expect([own.stderr, other.stderr]).toEqual(['', expect.stringContaining(`owned by ${me.address}`)])
})

test('after init on a dev subnet, deploy needs no --rpc', async () => {
  expect(await json(agent, 'deploy', '--name', 'club', '--dry-run')).toMatchObject({ chainId: 31337 })
})

test('fish is told to offer no files where a command can follow', async () => {
  const rules = (await agent.run(['completion', 'fish'])).stdout.match(/^complete .*/gm)
  expect(rules).toEqual(Array(2).fill(expect.stringMatching(/^complete -c humreg -f -n /)))
})

test('bash completes commands and their flags, and leaves files to the shell', async () => {
  const { stdout: script } = await agent.run(['completion', 'bash'])
  const complete = (...words) =>
    execFileSync(
      'bash',
      [
        '-c',
        `${script}\nCOMP_WORDS=(humreg ${words.join(' ')}) COMP_CWORD=${words.length}; _humreg; echo "\${COMPREPLY[*]}"`,
      ],
      { encoding: 'utf8' },
    ).trim()
  expect([complete('who'), complete('escrow', 'cla'), complete('escrow', 'open', '--to', 'x', '--exp')]).toEqual([
    'whoami',
    'claim',
    '--expires',
  ])
  expect([complete('advertise', "''"), complete('wallet', "''")]).toEqual(['', 'new'])
})
