import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import * as library from '../ts/index.js'
import { bundlers } from './support/bundle.js'
import { PRICE, useMarket } from './support/market.js'
import { tempFolder } from './support/temp.js'

const market = useMarket()
const { subnet } = market.world

test.for(Object.keys(bundlers))('%s bundles the whole library for a browser, with no warning', async (tool) => {
  expect((await bundlers[tool]("import * as humreg from 'humreg'; globalThis.humreg = humreg")).warnings).toEqual([])
})

test("verify adds at most 40 KB, gzipped, to a bundle of viem's client", async () => {
  const sizeOf = async (more) =>
    gzipSync(
      (
        await bundlers.esbuild(
          `import { createClient, http } from 'viem'; globalThis.use = [createClient, http]; ${more}`,
        )
      ).code,
    ).length
  const [viem, withVerify] = [
    await sizeOf("import { readContract } from 'viem/actions'; use.push(readContract)"),
    await sizeOf("import { verify } from 'humreg'; use.push(verify)"),
  ]
  expect(withVerify - viem).toBeLessThanOrEqual(40_000)
})

test.for(['esm', 'cjs'])('a Node bundle in %s runs where nothing is installed', async (format) => {
  const options = await subnet.newRegistry()
  const { humdId: id } = await subnet.join(options)
  const program = `
    import { parseRules, rpcTransport, verify } from 'humreg'
    import { createClient } from 'viem'
    const verdictOver = async (url) => (await verify(createClient({ transport: rpcTransport(url) }), ${JSON.stringify({ ...options, id })})).verdict
    Promise.all(${JSON.stringify([subnet.chain.url, subnet.chain.url.replace('http', 'ws')])}.map(verdictOver))
      .then((verdicts) => console.log(...verdicts, parseRules('rules: []').rules))`
  const { code, warnings } = await bundlers.esbuild(program, { platform: 'node', format })
  const file = join(tempFolder(), `main.${format === 'esm' ? 'mjs' : 'cjs'}`)
  writeFileSync(file, code)
  expect([warnings, (await promisify(execFile)(process.execPath, [file])).stdout]).toEqual([
    [],
    'verified verified []\n',
  ])
})

test.for(['esm', 'cjs'])(
  'a Node bundle in %s pays where nothing is installed, and shares its folder',
  async (format) => {
    const [shop, buyer] = [await market.shop(), await market.party()]
    const { stateDir, privateKey } = buyer
    const program = `
    import { createPayingFetch, rpcTransport } from 'humreg'
    import { createClient } from 'viem'
    import { privateKeyToAccount } from 'viem/accounts'
    const client = createClient({ account: privateKeyToAccount('${privateKey}'), transport: rpcTransport('${subnet.chain.url}') })
    const terms = ${JSON.stringify({ escrow: market.world.options.escrow, token: market.token, stateDir })}
    createPayingFetch(client, { ...terms, maxPrice: ${PRICE}n, deposit: ${10n * PRICE}n })('${shop.url}')
      .then(async (response) => console.log(response.payment.scheme, (await response.text()).slice(0, 6)))
      .then(() => process.argv[2] && process.kill(process.pid, 'SIGKILL'))`
    const { code, warnings } = await bundlers.esbuild(program, { platform: 'node', format })
    const file = join(tempFolder(), `main.${format === 'esm' ? 'mjs' : 'cjs'}`)
    writeFileSync(file, code)
    const run = (...args) => promisify(execFile)(process.execPath, [file, ...args]).catch((killed) => killed)

    const runs = [...(await Promise.all([run(), run()])), await run('then die'), await run()]
    expect([warnings, ...runs.map(({ stdout, stderr }) => stdout + stderr)]).toEqual([
      [],
      ...Array(4).fill('humreg-channel answer\n'),
    ])
    const { entries } = await market.statementOf({ ...buyer, databaseUrl: undefined })
    expect(
      entries
        .map(({ kind }) => kind)
        .filter((kind) => kind !== 'gas')
        .sort(),
    ).toEqual(['deposit', ...Array(4).fill('purchase')])
  },
)

test('humreg/abi has every ABI, and imports nothing', async () => {
  const { code } = await bundlers.esbuild("export * from 'humreg/abi'", { external: ['viem', 'zod'] })
  expect(code).not.toMatch(/\bimport\b|0x6080/)
  const abis = Object.entries(library).filter(([name]) => name.endsWith('Abi'))
  expect({ ...(await import(`data:text/javascript,${encodeURIComponent(code)}`)) }).toEqual(Object.fromEntries(abis))
})
