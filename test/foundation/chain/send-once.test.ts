// A deposit that is made again after each way in which its first try can fail.
import { createWalletClient, custom, parseGwei } from 'viem'
import { expect, onTestFinished, test } from 'vitest'
import { findChannels, openChannel } from '../../../ts/index.js'
import { useMarket } from '../../support/market.js'
import { skipAhead } from '../../support/messaging.js'

const market = useMarket()
const { world } = market
const hangUp = () => Promise.reject(new Error('socket hang up'))

/** `node.onSend` gets each transaction, with the way to pass it on. The node hides its pool. */
async function newPayer({ isWallet = false } = {}) {
  const party = await market.party()
  const { client: chain } = world.subnet.chain
  const node = { onSend: (forward) => forward(), isPruned: false, sent: [] }
  async function request(call) {
    const { method, params } = call
    if (method === 'eth_getTransactionByHash') return null
    if (method === 'eth_getTransactionCount' && /^0x/.test(params[1]) && node.isPruned)
      throw new Error('missing trie node')
    if (method === 'eth_getTransactionCount' && params[1] === 'pending')
      return chain.request({ method, params: [params[0], 'latest'] })
    if (!/^eth_send(Raw)?Transaction$/.test(method)) return chain.request(call)
    node.sent.push(params[0])
    return node.onSend(() => chain.request(call))
  }
  if (isWallet) await chain.impersonateAccount(party)
  const client = createWalletClient({
    account: isWallet ? party.address : party.wallet.account,
    transport: custom({ request }, { retryCount: 0 }),
  })
  const terms = {
    ...world.options,
    stateDir: party.stateDir,
    databaseUrl: party.databaseUrl,
    to: market.token,
    amount: 5n,
    expiresIn: 86_400,
  }
  return {
    party,
    node,
    open: (more) => openChannel(client, { ...terms, ...more }).catch(({ code }) => code),
    channels: async () =>
      (await findChannels(chain, { ...world.options, party: party.address })).map(({ channelId }) => channelId),
    async failOnce(onSend) {
      node.onSend = onSend
      expect(await this.open()).toBe('SEND_FAILED')
      node.onSend = (forward) => forward()
    },
  }
}

test('a transaction that never arrived is sent again, byte for byte, and the next call is a new one', async () => {
  const payer = await newPayer()
  await payer.failOnce(hangUp)
  const [again, next] = [await payer.open(), await payer.open()]
  expect([again.repeated, next.repeated, payer.node.sent[1]]).toEqual([true, undefined, payer.node.sent[0]])
  expect(await payer.channels()).toEqual([again.channelId, next.channelId])
})

test.for([false, true])('one whose answer was lost is waited for, and found (a wallet signs: %s)', async (isWallet) => {
  const payer = await newPayer({ isWallet })
  const { client: chain } = world.subnet.chain
  await chain.setAutomine(false)
  onTestFinished(() => chain.setAutomine(true))
  await payer.failOnce((forward) => forward().then(hangUp))
  expect(await payer.open({ waitMs: 50 })).toBe('TRANSACTION_TIMEOUT')

  await chain.mine({ blocks: 3 })
  const { channelId, repeated } = await payer.open()
  expect([await payer.channels(), repeated]).toEqual([[channelId], true])
})

test('a refusal of the second copy is not taken for a refusal of the first', async () => {
  const payer = await newPayer()
  await payer.failOnce(hangUp)
  payer.node.onSend = () => Promise.reject(Object.assign(new Error('Not connected'), { code: 'ECONNREFUSED' }))
  expect([await payer.open(), await payer.open(), new Set(payer.node.sent).size]).toEqual([
    'TRANSACTION_TIMEOUT',
    'TRANSACTION_TIMEOUT',
    1,
  ])
})

test.for([false, true])(
  'once another transaction has taken its nonce, a new one is signed (pruned node: %s)',
  async (isPruned) => {
    const payer = await newPayer()
    await payer.failOnce(hangUp)
    await payer.party.wallet.sendTransactionSync({ to: payer.party.address })
    payer.node.isPruned = isPruned
    if (isPruned) skipAhead(601)
    const { channelId, repeated } = await payer.open()
    expect([await payer.channels(), repeated]).toEqual([[channelId], undefined])
  },
)

test('what a wallet may have sent counts as pending for an hour', async () => {
  const payer = await newPayer({ isWallet: true })
  await payer.failOnce(hangUp)
  expect(await payer.open()).toBe('TRANSACTION_TIMEOUT')
  skipAhead(3601)
  expect([(await payer.open()).repeated, (await payer.channels()).length]).toEqual([undefined, 1])
})

test('an old transaction whose fees have become too low is raised under its own nonce', async () => {
  const payer = await newPayer()
  const { client: chain } = world.subnet.chain
  await payer.failOnce(hangUp)
  await chain.setNextBlockBaseFeePerGas({ baseFeePerGas: parseGwei('50') })
  await chain.mine({ blocks: 1 })
  skipAhead(61)
  expect((await payer.open({ waitMs: 2000 })).repeated).toBe(true)
  expect(await chain.getTransactionCount(payer.party)).toBe(1)
})
