import { createClient, custom } from 'viem'
import { rpcTransport } from '../../ts/index.js'

let lives = 0

/** A client that `kill` silences for good, as if its process had died. */
export function mortalClient(account, url) {
  const { request } = rpcTransport(url, { retryDelayMs: 1 })({})
  let isDead = false
  const never = new Promise(() => undefined)
  const relay = async (call) => {
    const answer = isDead ? never : request(call)
    await answer.catch(() => undefined)
    return isDead ? never : answer
  }
  const client = createClient({
    account,
    transport: custom({ request: relay }, { retryCount: 0, key: `life ${lives++}` }),
  })
  return {
    client,
    kill() {
      isDead = true
    },
  }
}
