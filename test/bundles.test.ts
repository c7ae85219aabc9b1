import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import * as library from '../ts/index.js'
import { bundlers } from './support/bundle.js'
import { useSubnet } from './support/subnet.js'
import { tempFolder } from './support/temp.js'

const subnet = useSubnet()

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

test('humreg/abi has every ABI, and imports nothing', async () => {
  const { code } = await bundlers.esbuild("export * from 'humreg/abi'", { external: ['viem', 'zod'] })
  expect(code).not.toMatch(/\bimport\b|0x6080/)
  const abis = Object.entries(library).filter(([name]) => name.endsWith('Abi'))
  expect({ ...(await import(`data:text/javascript,${encodeURIComponent(code)}`)) }).toEqual(Object.fromEntries(abis))
})
