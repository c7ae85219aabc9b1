import { onTestFinished } from 'vitest'
import { startServer } from './http.js'

/**
 * An RPC endpoint in front of anvil, for one test. `fault` sees each call, and may return the `{ result }` or
 * `{ error }` to give, an HTTP answer as `{ status, headers, body }`, `'hang'`, or nothing to let the call through.
 */
export async function startFaultProxy(target: string, fault = (_call, _forward) => undefined, { batches = true } = {}) {
  const forward = async (call) =>
    (
      await fetch(target, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify(call),
      })
    ).json()
  const proxy = { url: '', calls: [], fault }
  const server = await startServer(async (request, response) => {
    const payload = JSON.parse(Buffer.concat(await request.toArray()).toString())
    if (Array.isArray(payload) && !batches)
      return response.end('{"jsonrpc":"2.0","id":null,"error":{"code":31,"message":"no batches"}}')
    const answers = []
    for (const call of [payload].flat()) {
      proxy.calls.push(call)
      const answer = (await proxy.fault(call, forward)) ?? (await forward(call).catch(() => 'hang'))
      if (answer === 'hang') return
      if (answer.status) return response.writeHead(answer.status, answer.headers).end(answer.body)
      answers.push({ jsonrpc: '2.0', id: call.id, ...answer })
    }
    response.end(JSON.stringify(Array.isArray(payload) ? answers : answers[0]))
  })
  onTestFinished(server.stop)
  proxy.url = server.url
  return proxy
}
