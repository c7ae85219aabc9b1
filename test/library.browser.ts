import { createClient } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { startDev } from '../ts/apps/dev/index.js'
import { createSubnet, generateKey, humanDid, parseRules, rpcTransport, signPreferences } from '../ts/index.js'
import { groupOf, partiesOf, proofOf, RECIPIENTS } from './support/anonymous.js'
import { launchBrowser } from './support/browser.js'
import { bundlers } from './support/bundle.js'
import { startServer } from './support/http.js'
import { tempFolder } from './support/temp.js'

let dev: Awaited<ReturnType<typeof startDev>>
let browser: Awaited<ReturnType<typeof launchBrowser>>
let given: Record<string, unknown>

beforeAll(async () => {
  ;[dev, browser] = await Promise.all([startDev({ port: 0, router: true }), launchBrowser()])
  const { env, deployment } = dev
  const client = createClient({
    account: privateKeyToAccount(env.PRIVATE_KEY),
    transport: rpcTransport(env.HUMD_REGISTRY_RPC),
  })
  const subnet = await createSubnet({ client, deployment, pin: { kubo: env.HUMD_IPFS_API } })
  const { humdId } = await subnet.advertise({ key: generateKey(), manifest: { name: 'café' }, sign: true })
  await subnet.updatePreferences({ profile: parseRules('rules: [{ intent: inform, policy: allow }]') })
  const receipt = await subnet.signReceipt({ stateDir: tempFolder(), humdId, callId: '1', args: 1, result: 2 })
  const recipient = createClient({
    account: privateKeyToAccount(RECIPIENTS[0].privateKey),
    transport: rpcTransport(env.HUMD_REGISTRY_RPC),
  })
  const profile = parseRules(
    `{ attesters: ${client.account.address}, accept_anonymous: true, rules: [{ policy: allow }] }`,
  )
  await subnet.relayPreferences({ signed: await signPreferences(recipient, { ...deployment.contracts, profile }) })
  const entityProof = proofOf(await groupOf(client, deployment.contracts), 'first')
  const anonymous = ['first', 'freshKey'].map((name) => ({ ...partiesOf(name), entityProof, intent: 'INFORM' }))
  given = { anonymous, env, deployment, humdId, receipt, to: humanDid(client.account.address) }
})
afterAll(() => Promise.all([dev.stop(), browser.close()]))

async function inPage({ anonymous, env, deployment, humdId, receipt, to }) {
  const { humreg, createClient } = globalThis
  const codeOf = (promise) => promise.catch(({ code }) => code)
  const client = createClient({ transport: humreg.rpcTransport(env.HUMD_REGISTRY_RPC) })
  const options = { client, deployment, gateways: [env.HUMD_IPFS_GATEWAYS], cacheDir: 'cache' }
  const subnet = await humreg.createSubnet(options)
  const overSocket = await humreg.createSubnet({
    ...options,
    client: createClient({ transport: humreg.rpcTransport(env.HUMD_REGISTRY_RPC.replace('http', 'ws')) }),
  })
  const chi = new humreg.ChiClient({ ...options, key: humreg.generateKey(), routerUrl: env.HUMD_ROUTER })
  const sent = await chi.send({ to, payload: { body: 'from a page' } })
  const may = async (intent) => (await subnet.checkPermission({ to, from: chi.senderDid, intent })).permitted
  return {
    key: (await overSocket.verify({ id: humdId })).key,
    names: (await Array.fromAsync(subnet.list({ verify: true }))).map(({ manifest }) => manifest.name),
    receipts: [
      (await subnet.verifyReceipt({ receipt, result: 2 })).verdict,
      (await subnet.verifyReceipt({ receipt, result: 3 })).verdict,
    ],
    rules: [await may('INFORM'), await may('COLLECT')],
    anonymous: await Promise.all(anonymous.map(async (asked) => (await subnet.checkPermission(asked)).senderType)),
    message: [sent.status, (await chi.status(sent)).envelope.payload.body],
    disk: await codeOf(humreg.createKeyFile('key')),
    stranger: await codeOf(humreg.fetchContent(env.HUMD_ROUTER)),
    pinning: await codeOf(humreg.pinManifest(humreg.readManifest({}), { kubo: env.HUMD_IPFS_API })),
  }
}

test.for(Object.keys(bundlers))('bundled by %s, a page verifies, lists, checks and sends', async (tool) => {
  const { code } = await bundlers[tool](
    "import * as humreg from 'humreg'; import { createClient } from 'viem'; Object.assign(globalThis, { humreg, createClient })",
  )
  const host = await startServer(({ url }, response) =>
    url === '/main.js'
      ? response.setHeader('content-type', 'text/javascript').end(code)
      : response.setHeader('content-type', 'text/html').end('<script type="module" src="/main.js"></script>'),
  )
  onTestFinished(host.stop)
  const page = await browser.newPage()
  await page.goto(host.url)
  expect(await page.evaluate(inPage, given)).toEqual({
    key: 'proven',
    names: ['café'],
    receipts: ['verified', 'failed'],
    rules: [true, false],
    anonymous: ['AUTONOMOUS_AGENT', 'UNKNOWN'],
    message: ['DELIVERED', 'from a page'],
    disk: 'NO_DISK',
    stranger: 'INSECURE_URI',
    pinning: 'UNREACHABLE',
  })
})
