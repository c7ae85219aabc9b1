import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { fetchManifest } from '../../../ts/domains/registry/served.js'
import { gatewayPathOf } from '../../../ts/foundation/ipfs/uri.js'
import { fetchContent, readManifest } from '../../../ts/index.js'
import { startHostileHost } from '../../support/hostile-host.js'
import { startServer } from '../../support/http.js'

const TEXT = '{"name":"é #1, 5% or a%20b"}\n'
const { cid, manifestHash } = readManifest(TEXT)
const base64 = (content) => Buffer.from(content).toString('base64')

let host: Awaited<ReturnType<typeof startHostileHost>>
beforeAll(async () => {
  host = await startHostileHost()
  host.files.set(`/ipfs/${cid}?format=raw`, TEXT)
})
afterAll(() => host.stop())

/** The text that a record's URI gives, or the error's code. */
async function served(manifestURI, options = {}) {
  const found = await fetchManifest({ manifestURI, manifestHash }, { gateways: [host.url], ...options })
  return found instanceof Error ? found.code : Buffer.from(found.bytes).toString()
}

test.for([
  ...['ipfs:/', 'ipfs:', '/ipfs/', '', 'dweb:/ipfs/', 'ipfs://ipfs/', 'ipfs:///'].map((start) => start + cid),
  ` IPFS://${cid.toUpperCase()}/\n`,
  `data:application/json;base64,${base64(TEXT)}`,
  `DATA:;BASE64,${Buffer.from(TEXT).toString('base64url')}\n`,
  `data:application/json;charset=utf-8,${encodeURIComponent(TEXT)}`,
  `data:application/json,${TEXT}`,
  `data:application/json;base64,${TEXT}`,
  `data:application/json;enc=gzip;level=6;base64,${base64(gzipSync(TEXT))}`,
])('%s is read', async (uri) => expect(await served(uri)).toBe(TEXT))

test('an inline manifest may be as large as any other, and no larger', async () => {
  expect(await served(`data:,${'%20'.repeat(262_144)}`)).toHaveLength(262_144)
  expect(await served(`data:,${'x'.repeat(262_145)}`)).toBe('TOO_LARGE')
  expect(await served(`data:;base64,${base64(gzipSync(Buffer.alloc(2e6)))}`)).toBe('TOO_LARGE')
  const cut = base64(gzipSync(TEXT).subarray(0, 20))
  for (const uri of ['data:x', 'data:;base64,*', 'data:;enc=zstd;base64,AA', `data:;base64,${cut}`])
    expect(await served(uri)).toBe('BAD_URI')
})

test('any text survives either encoding', () =>
  fc.assert(
    fc.asyncProperty(fc.string({ unit: 'grapheme' }), async (text) => {
      for (const uri of [`data:,${encodeURIComponent(text)}`, `data:;base64,${base64(text)}`])
        expect(Buffer.from(await fetchContent(uri)).toString()).toBe(text)
    }),
  ))

test('a gateway that is dead, gone or parked gives way to ours, within the address rules', async () => {
  const dead = await startServer(() => undefined)
  await dead.stop()
  const gone = await startServer((_, response) => response.writeHead(410).end())
  const parked = await startServer((_, response) => response.end('For sale'))
  const open = { allowPrivate: true }
  for (const { url } of [dead, gone, parked]) expect(await served(`${url}/ipfs/${cid}`, open)).toBe(TEXT)
  expect(await served(`${dead.url}/ipfs/${cid}`)).toBe('INSECURE_URI')
  expect(await served(`${dead.url.replace('http', 'https')}/ipfs/${cid}`)).toBe('PRIVATE_ADDRESS')
  const without = { ...open, gateways: [dead.url] }
  expect(await served(`${gone.url}/ipfs/${cid}`, without)).toBe('NOT_SERVED')
  expect(await served(`${parked.url}/ipfs/${cid}`, without)).toBe('For sale')
  await Promise.all([gone.stop(), parked.stop()])

  const path = gatewayPathOf(new URL(`https://${cid}.ipfs.gateway.example/a/b.json?x`))
  expect([String(path.cid), path.segments]).toEqual([cid, ['a', 'b.json']])
})
