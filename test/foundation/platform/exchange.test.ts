// A process's first requests and its later ones go through different clients, which must act alike.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { exchange as firstExchange } from '../../../ts/foundation/platform/node/exchange.js'
import { startServer } from '../../support/http.js'

const routes = {
  async echo(request, response) {
    const { method, url, headers } = request
    response
      .setHeader('set-cookie', ['a=1', 'b=2'])
      .end(JSON.stringify({ method, url, headers, body: await text(request) }))
  },
  trailer(_, response) {
    response.writeEarlyHints({ link: '</a>; rel=preload' })
    response.writeHead(200, { trailer: 'x-error' }).write('part')
    response.addTrailers({ 'x-error': 'late' })
    response.end()
  },
  gzip: (_, response) => response.setHeader('content-encoding', 'gzip').end(gzipSync('a'.repeat(2000))),
  large: (_, response) => response.write('a'.repeat(2000)),
  silent: () => undefined,
  cut: (_, response) => response.setHeader('content-length', 9).write('part', () => response.destroy()),
  reset: (request) => request.socket.destroy(),
  garbage: (request) => request.socket.end('hello\r\n\r\n'),
  upgrade: (request) => request.socket.write('HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n'),
}
const server = await startServer((request, response) => routes[/\w+/.exec(request.url)[0]](request, response))
afterAll(server.stop)

/** It reads nothing until a test does. */
async function rawServer(answer) {
  const sockets = []
  const raw = createServer((socket) => {
    sockets.push(socket.on('error', () => undefined))
    if (answer) socket.write(answer)
  })
  await once(raw.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy()
    raw.close()
  })
  return { port: raw.address().port, sockets }
}

test('after an early answer, the rest of the body is given up', async () => {
  const { port, sockets } = await rawServer('HTTP/1.1 413 No\r\ncontent-length: 0\r\n\r\n')
  const request = { method: 'POST', body: new Uint8Array(64 * 2 ** 20), deadline: Date.now() + 60_000, maxBytes: 1 }
  expect((await firstExchange(new URL(`http://127.0.0.1:${port}`), request, false)).status).toBe(413)
  await once(sockets[0].resume(), 'close').catch(() => undefined)
  expect(sockets[0].bytesRead).toBeLessThan(request.body.length)
})

test('a TLS handshake that never ends counts as not connected', async () => {
  const { port, sockets } = await rawServer()
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  const request = { deadline: Date.now() + 60_000, maxBytes: 1 }
  const failure = firstExchange(new URL(`https://127.0.0.1:${port}`), request, false).catch((error) => error)
  while (!sockets[0]?.readableLength) await sleep(5)
  vi.advanceTimersByTime(10_000)
  await sleep(50)
  vi.runAllTimers()
  expect(await failure).toMatchObject({ cause: { code: 'CONNECT_TIMEOUT' } })
})

describe.each(['first', 'later'])('%s requests', (kind) => {
  let ask: (path: string, more?: object, guarded?: boolean) => Promise<unknown>
  beforeEach(async () => {
    vi.resetModules()
    const { exchange } = await import('../../../ts/foundation/platform/node/exchange.js')
    ask = (path, more = {}, guarded = false) =>
      exchange(new URL(path, server.url), { deadline: Date.now() + 60_000, maxBytes: 1000, ...more }, guarded)
    for (let made = 0; kind === 'later' && made < 50; made++) await ask('/echo')
  })

  test("a request arrives as given, and without its URL's password", async () => {
    const url = `${server.url.replace('//', '//user:secret@')}/echo/é?a=b#c`
    const { status, headers, body } = await ask(url, { method: 'DELETE', body: 'é', headers: { 'x-a': 'b' } })
    expect([status, headers['set-cookie']]).toEqual([200, ['a=1', 'b=2']])
    expect(JSON.parse(body)).toEqual({
      method: 'DELETE',
      url: '/echo/%C3%A9?a=b',
      body: 'é',
      headers: {
        host: new URL(server.url).host,
        connection: 'keep-alive',
        'user-agent': 'humreg',
        'accept-encoding': 'identity',
        'content-length': '2',
        'x-a': 'b',
      },
    })
  })

  test("a caller's framing headers give way to the body's", async () => {
    const headers = { 'Transfer-Encoding': 'chunked', 'Content-Length': '5' }
    const echoed = JSON.parse((await ask('/echo', { method: 'POST', body: 'a', headers })).body)
    expect([echoed.body, echoed.headers['transfer-encoding']]).toEqual(['a', undefined])
  })

  test('it has the client of its kind', async () => {
    const { cause } = await ask('/reset').catch((error) => error)
    expect(cause.code).toBe(kind === 'first' ? 'ECONNRESET' : 'UND_ERR_SOCKET')
  })

  test('early hints are passed over, trailers are kept, and gzip is undone', async () => {
    expect(await ask('/trailer')).toMatchObject({ status: 200, trailers: { 'x-error': 'late' } })
    expect((await ask('/gzip', { maxBytes: 2000 })).body).toHaveLength(2000)
  })

  test.for([
    ['/gzip', 'TOO_LARGE'],
    ['/large', 'TOO_LARGE'],
    ['/cut', 'UNREACHABLE'],
    ['/reset', 'UNREACHABLE'],
    ['/garbage', 'UNREACHABLE'],
    ['/upgrade', 'UNREACHABLE'],
  ])('%s is %s', ([path, code]) => expect(ask(path)).rejects.toMatchObject({ code }))

  test('a deadline or a signal ends the wait', async () => {
    await expect(ask('/silent', { deadline: Date.now() + 50 })).rejects.toMatchObject({ code: 'TIMEOUT' })
    await expect(ask('/silent', { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({ name: 'TimeoutError' })
  })

  test('a header with a line end is not sent, nor quoted', async () => {
    const error = await ask('/echo', { headers: { authorization: 'secret\r\nx: y' } }).catch((error) => error)
    expect([error.code, error.message.includes('secret')]).toEqual(['UNREACHABLE', false])
  })

  test('the address rules hold, also where a connection to that host is open', async () => {
    const url = `${server.url.replace('127.0.0.1', 'localhost')}/echo`
    expect((await ask(url)).status).toBe(200)
    await expect(ask(url, {}, true)).rejects.toMatchObject({ code: 'PRIVATE_ADDRESS' })
  })
})
