import { once } from 'node:events'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { get } from 'node:http'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { policyOf } from '../../../ts/apps/web/files.js'
import { createCli } from '../../support/cli.js'

const cli = createCli()
let running: ReturnType<typeof cli.serve>
let dev: Awaited<ReturnType<typeof running.next>>

beforeAll(async () => {
  running = cli.serve(['dev', '--demo', '--port', '0', '--json'])
  dev = await running.next()
})
afterAll(() => running.stop())

test('dev --demo fills the subnet, and serves its page', async () => {
  expect((await cli.run(['task', 'list', '--json'], dev.env)).stdout).toContain('battery recycling')
  expect(await (await fetch(`${dev.url}/subnet.json`)).json()).toMatchObject({ deployment: dev.deployment })
})

test('web serves only its own files, only to loopback names, under a strict policy', async () => {
  const web = cli.serve(['web', '--port', '0'], dev.env)
  onTestFinished(() => web.stop())
  const { url } = await web.next()
  const policy = (await fetch(url)).headers.get('content-security-policy')
  const { rpc, gateways, router } = dev.deployment
  expect(policy).toContain(`connect-src 'self' ${rpc} ${gateways[0]} ${router};`)
  expect(policy).toContain("frame-ancestors 'none'")
  expect(await (await fetch(`${url}/subnet.json`)).text()).not.toContain(dev.env.PRIVATE_KEY)
  async function statusOf(options) {
    const [response] = await once(get(url, options), 'response')
    return response.resume().statusCode
  }
  const asked = [{ path: '/main.js' }, { path: '/../cli/main.js' }, { method: 'POST' }, { headers: { host: 'a.test' } }]
  expect(await Promise.all(asked.map(statusOf))).toEqual([200, 404, 405, 403])
})

test("web --out publishes no variable's endpoint, and replaces only its own files", async () => {
  const env = { ...dev.env, HUMD_REGISTRY_RPC: `${dev.env.HUMD_REGISTRY_RPC}/v2/secret-key` }
  const write = (folder) => cli.run(['web', '--out', folder, '--json'], env)
  expect((await write('site')).code).toBe(0)
  expect((await write('site')).json.files).toContain('index.html')
  const site = JSON.parse(readFileSync(join(cli.home, 'site/subnet.json'), 'utf8'))
  expect(site).toEqual({ version: 1, deployment: dev.deployment, allowPrivate: true })

  mkdirSync(join(cli.home, 'blog'))
  writeFileSync(join(cli.home, 'blog/index.html'), 'mine')
  expect((await write('blog')).code).toBe(2)
  expect(readFileSync(join(cli.home, 'blog/index.html'), 'utf8')).toBe('mine')
})

test.for(['https://a;script-src', 'https://a"b', 'javascript:1', 'data:', '*'])('%s stays out of the policy', (url) => {
  expect(() => policyOf({ deployment: dev.deployment, allowPrivate: false, connect: [url] })).toThrow(
    'can contact only',
  )
})
