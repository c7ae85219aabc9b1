import { erc20Abi, publicActions } from 'viem'
import { beforeAll, onTestFinished } from 'vitest'
import { startPaywall } from '../../ts/apps/paywall/proxy.js'
import { devTokenAbi, devTokenBytecode } from '../../ts/generated/DevToken.js'
import { createPayingFetch } from '../../ts/index.js'
import { startServer } from './http.js'
import { useMessaging } from './messaging.js'
import { tempFolder } from './temp.js'

export const PRICE = 10_000n
export const headerOf = (text) => JSON.parse(Buffer.from(text, 'base64').toString())

export async function serveOnce(handler) {
  const server = await startServer(handler)
  onTestFinished(server.stop)
  return server.url
}

/** A subnet with a token, and ways to add a service, its paywall and buyers. Each party has a new account. */
export function useMarket() {
  const world = useMessaging()
  const market = {
    world,
    token: undefined,
    balanceOf: ({ wallet }) =>
      wallet.readContract({
        address: market.token,
        abi: erc20Abi,
        functionName: 'balanceOf',
        args: [wallet.account.address],
      }),
    async party(tokens = 1000n * PRICE) {
      const person = await world.person(undefined, null)
      await world.subnet.chain.wallets[0].writeContractSync({
        address: market.token,
        abi: devTokenAbi,
        functionName: 'mint',
        args: [person.wallet.account.address, tokens],
      })
      return {
        ...person,
        wallet: person.wallet.extend(publicActions),
        address: person.wallet.account.address,
        stateDir: tempFolder(),
      }
    },
    /** `service.answer` may be replaced. `service.seen` has each request that reached it. */
    async service() {
      const service = {
        seen: [],
        url: '',
        answer: (_request, response) => response.end(`answer ${service.seen.length}`),
      }
      service.url = await serveOnce(async (request, response) => {
        const body = await request.toArray().then(
          (chunks) => Buffer.concat(chunks).toString(),
          () => undefined,
        )
        if (body === undefined) return
        service.seen.push({ url: request.url, headers: request.headers, body })
        service.answer(request, response)
      })
      return service
    },
    async shop(options = {}) {
      const [seller, service, errors] = [await market.party(0n), await market.service(), []]
      const terms = {
        ...world.options,
        token: market.token,
        price: PRICE,
        stateDir: seller.stateDir,
        onError: (error) => errors.push(error),
      }
      const paywall = await startPaywall(seller.wallet, { ...terms, upstream: service.url, port: 0, ...options })
      onTestFinished(paywall.stop)
      return { ...paywall, seller, service, errors }
    },
    fetchOf: ({ wallet, stateDir }, options = {}) =>
      createPayingFetch(wallet, { ...world.options, token: market.token, maxPrice: PRICE, stateDir, ...options }),
  }
  beforeAll(async () => {
    market.token = await world.subnet.chain.deploy({ abi: devTokenAbi, bytecode: devTokenBytecode, args: [[], 0n] })
  })
  return market
}
