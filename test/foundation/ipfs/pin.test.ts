import { expect, onTestFinished, test } from 'vitest'
import { startIpfs } from '../../../ts/apps/dev/ipfs.js'
import { rawCidOf } from '../../../ts/foundation/ipfs/cid.js'
import { readBack } from '../../../ts/foundation/ipfs/pin.js'
import { fetchContent, pinManifest, readManifest } from '../../../ts/index.js'
import { startServer } from '../../support/http.js'
import { tempFolder } from '../../support/temp.js'

const file = readManifest({ name: 'pinned' })

async function serve(handler) {
  const server = await startServer(handler)
  onTestFinished(server.stop)
  return server.url
}

test('a pin can be read back from the node and from its gateway', async () => {
  const { url, stop } = await startIpfs({ dir: tempFolder(), port: 0 })
  onTestFinished(stop)
  await expect(readBack(file, { kubo: url }, { gateways: [url], timeoutMs: 300 })).rejects.toThrow('nothing was sent')
  for (const kubo of [url, `${url}/api/v0/`, `/ip4/127.0.0.1/tcp/${new URL(url).port}`])
    expect((await pinManifest(file, { kubo })).cid).toBe(file.cid)
  await readBack(file, { kubo: url }, {})
  expect(await fetchContent(file.manifestURI, { gateways: [url] })).toEqual(file.bytes)
})

test.each([
  ['another CID', (response) => response.end('{"Key":"bafkreiother"}'), 'the CID bafkreiother'],
  ['a JSON error', (response) => response.writeHead(500).end('{"Message":"disk full"}'), 'disk full'],
  ['plain text', (response) => response.writeHead(404).end('404 page not found'), "not a gateway's"],
  [
    'a trailer under HTTP 200',
    (response) => {
      response.write(JSON.stringify({ Key: file.cid }))
      response.addTrailers({ 'X-Stream-Error': 'pin failed' })
      response.end()
    },
    'pin failed',
  ],
])("Kubo's answer of %s is a failure", async (_, answer, message) => {
  await expect(pinManifest(file, { kubo: await serve((_request, response) => answer(response)) })).rejects.toThrow(
    message,
  )
})

test('Pinata gets the bytes on its public network, and the JWT is never shown', async () => {
  const uploadUrl = await serve(async (request, response) => {
    const { authorization } = request.headers
    if (authorization !== 'Bearer good.jwt') return response.writeHead(401).end(`not authorized: ${authorization}`)
    const form = await new Response(Buffer.concat(await request.toArray()), { headers: request.headers }).formData()
    const cid = String(rawCidOf(Buffer.from(await form.get('file').arrayBuffer())))
    response.end(JSON.stringify({ data: form.get('network') === 'public' ? { cid } : {} }))
  })
  expect((await pinManifest(file, { pinataJwt: 'good.jwt', uploadUrl })).manifestURI).toBe(file.manifestURI)
  const error = await pinManifest(file, { pinataJwt: 'stale.jwt', uploadUrl }).catch((thrown) => thrown)
  expect(error.code).toBe('PIN_DENIED')
  expect(error.message).not.toContain('stale.jwt')
})
