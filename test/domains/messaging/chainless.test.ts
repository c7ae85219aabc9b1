import { expect, test } from 'vitest'
import { completed } from '../../../ts/domains/messaging/chainless.js'
import { isSignedBy } from '../../../ts/domains/messaging/signer.js'
import { ChiClient, generateKey } from '../../../ts/index.js'
import { envelopeTo, post, useMessaging } from '../../support/messaging.js'

const world = useMessaging()

test('with a router and a key it sends and reads, and claims no check of the chain', async () => {
  const router = await world.router()
  const [me, peer, person] = [await world.agent(router), await world.agent(router), await world.person(router)]
  const options = { routerUrl: router.url, senderDid: me.did, key: me.key }
  const chi = new ChiClient(options)
  const draft = { to: peer.did, payload: { body: 'hi' } }
  const sent = await chi.send(draft)
  expect(sent).toMatchObject({ status: 'DELIVERED', keyUnchecked: true })
  expect(await me.chi.send(draft)).not.toHaveProperty('keyUnchecked')
  expect((await chi.status(sent)).envelope.payload.body).toBe('hi')

  await post(router, await envelopeTo(me))
  await person.chi.send({ to: me.did, payload: { body: 'signed by a key' } })
  expect((await chi.inbox()).messages.map(({ body }) => body)).toEqual(['hello', 'signed by a key'])

  for (const needsChain of [
    () => chi.checkPreferences({ recipientDid: peer.did }),
    () => chi.broadcast(draft),
    () => chi.ask({ question: 'Who?' }),
    () => chi.send({ ...draft, to: 'pricer' }),
    () => isSignedBy(completed(options).client, person.did, 'from a wallet', '0x1234'),
  ])
    await expect(needsChain()).rejects.toMatchObject({ code: 'NO_CHAIN' })
})

test('it says just what is missing', () => {
  const key = generateKey()
  const routerUrl = 'http://127.0.0.1:1'
  expect(() => new ChiClient({ routerUrl, senderDid: key.did, entityProof: 'ab' })).toThrow(
    /^ChiClient needs the sender's `key`/,
  )
  expect(() => new ChiClient({ key })).toThrow('needs a `routerUrl`, or')
  expect(() => new ChiClient({ key, routerUrl, ...world.options })).toThrow('needs a viem `client`')
  expect(() => new ChiClient({ key, routerUrl, client: world.subnet.chain.client })).toThrow('`deployment` beside')
})
