import { importer } from 'ipfs-unixfs-importer'
import { fixedSize } from 'ipfs-unixfs-importer/chunker'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { fetchContent } from '../../../ts/index.js'
import { startHostileHost } from '../../support/hostile-host.js'
import { startServer } from '../../support/http.js'

let host: Awaited<ReturnType<typeof startHostileHost>>
beforeAll(async () => {
  host = await startHostileHost()
})
afterAll(() => host.stop())

const HELLO = 'hello world'
const text = async (uri, options = {}) =>
  Buffer.from(await fetchContent(uri, { gateways: [host.url], ...options })).toString()

/** Stores files as IPFS would, and gives the root's URI. */
async function add(files, options = {}) {
  const store = { put: async (cid, bytes) => host.files.set(`/ipfs/${cid}?format=raw`, bytes) && cid }
  let root: unknown
  for await (const { cid } of importer(
    files.map(([path, content]) => ({ path, content: Buffer.from(content) })),
    store,
    options,
  ))
    root = cid
  return `ipfs://${root}`
}

describe('ipfs://', () => {
  test.each([
    ['bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e', {}],
    ['Qmf412jQZiuVUtdgnB36FXFX7xg5V6KEbSJ4dpQuhkLyfD', { cidVersion: 0, rawLeaves: false }],
    ['bafybeihykld7uyxzogax6vgyvag42y7464eywpf55gxi5qpoisibh3c5wa', { rawLeaves: false }],
  ])('reads %s', async (cid, options) => {
    expect(await add([['', HELLO]], options)).toBe(`ipfs://${cid}`)
    expect(await text(`ipfs://${cid}`)).toBe(HELLO)
  })

  test('reads a file of many blocks, and a path in a plain or sharded directory', async () => {
    expect(await text(await add([['', HELLO]], { chunker: fixedSize({ chunkSize: 2 }) }))).toBe(HELLO)
    for (const shardSplitThresholdBytes of [1e6, 1]) {
      const root = await add(
        [
          ['d/a b.json', HELLO],
          ['d/other', 'x'],
        ],
        { wrapWithDirectory: true, shardSplitThresholdBytes },
      )
      expect(await text(`${root}/d/a%20b.json`)).toBe(HELLO)
      for (const path of ['/d', '/d/missing'])
        await expect(text(root + path)).rejects.toMatchObject({ name: 'RefusedError' })
    }
  })

  test('refuses a file that is too large, or of too many blocks', async () => {
    await expect(text(await add([['', 'x'.repeat(300_000)]]))).rejects.toMatchObject({ code: 'TOO_LARGE' })
    await expect(
      text(await add([['', 'x'.repeat(600)]], { chunker: fixedSize({ chunkSize: 1 }) })),
    ).rejects.toMatchObject({ code: 'TOO_LARGE' })
  })

  test('moves on from gateways that lie, hang or are down, and then asks the good one first', async () => {
    const uri = await add([['', HELLO]])
    const down = await startServer(() => undefined)
    await down.stop()
    const bad = [`${host.url}/lie`, `${host.url}/hang`, `${host.url}/endless`, down.url]
    const gateways = [...bad, `${host.url}/ipfs/`]
    expect(await text(uri, { gateways, timeoutMs: 4000 })).toBe(HELLO)
    host.requests.length = 0
    await text(uri, { gateways })
    expect(host.requests).toHaveLength(1)
    await expect(text(uri, { gateways: [bad[0]] })).rejects.toMatchObject({
      name: 'UnavailableError',
      message: expect.stringContaining('do not match the CID'),
    })
  })

  test('checks inner blocks too', async () => {
    const uri = await add([['', 'inner-blocks']], { chunker: fixedSize({ chunkSize: 6 }) })
    const [leaf] = [...host.files].find(([, bytes]) => Buffer.from(bytes).toString() === 'blocks')
    host.files.set(leaf, 'forged')
    await expect(text(uri)).rejects.toMatchObject({ code: 'NOT_SERVED' })
  })

  test('waits out a rate limit', async () => {
    let asked = 0
    const gateway = await startServer((_, response) => response.writeHead(asked++ ? 200 : 429).end(HELLO))
    expect(await text(await add([['', HELLO]]), { gateways: [gateway.url] })).toBe(HELLO)
    await gateway.stop()
  })

  test("follows a gateway's redirect to another private origin only when allowed", async () => {
    const other = await startServer((_, response) => response.end(HELLO))
    const [uri, gateways] = [await add([['', HELLO]]), [`${host.url}/to/${encodeURIComponent(other.url)}`]]
    await expect(text(uri, { gateways })).rejects.toThrow('--allow-private')
    expect(await text(uri, { gateways, allowPrivate: true })).toBe(HELLO)
    await other.stop()
  })
})

describe('web URIs', () => {
  test('reach loopback only when allowed, by address or by name', async () => {
    host.files.set('/m', HELLO)
    host.requests.length = 0
    const secure = host.url.replace('http:', 'https:')
    await expect(text(`${host.url}/m`)).rejects.toMatchObject({ code: 'INSECURE_URI' })
    for (const url of [secure, secure.replace('127.0.0.1', 'localhost')])
      await expect(text(url)).rejects.toMatchObject({ code: 'PRIVATE_ADDRESS' })
    expect(host.requests).toEqual([])
    for (const path of ['/m', '/to/%2Fm', '/gzip/m'])
      expect(await text(host.url + path, { allowPrivate: true })).toBe(HELLO)
  })

  test.each([
    ['/endless', 'TOO_LARGE', 30_000],
    ['/bomb', 'TOO_LARGE', 30_000],
    ['/loop', 'BAD_REDIRECT', 30_000],
    ['/missing', 'NOT_FOUND', 30_000],
    ['/busy', 'HTTP_ERROR', 30_000],
    ['/slow', 'TIMEOUT', 200],
    ['/hang', 'TIMEOUT', 200],
  ])('%s ends with %s', async (path, code, timeoutMs) => {
    await expect(text(host.url + path, { allowPrivate: true, timeoutMs })).rejects.toMatchObject({ code })
  })

  test.each(['', 'ipfs://', 'ipfs://nonsense', 'ar://x', `ipfs://${'a'.repeat(3000)}`])(
    'URI %# is unusable',
    async (uri) => {
      await expect(text(uri)).rejects.toMatchObject({ code: 'BAD_URI' })
    },
  )
})
