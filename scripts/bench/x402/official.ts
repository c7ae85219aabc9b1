// A seller, a facilitator and a buyer made of the official x402 packages, for the benchmark and the tests.
import { createServer, type IncomingMessage, type RequestListener } from 'node:http'
import { x402Facilitator } from '@x402/core/facilitator'
import { type FacilitatorClient, x402HTTPResourceServer, x402ResourceServer } from '@x402/core/server'
import { toFacilitatorEvmSigner } from '@x402/evm'
import { ExactEvmScheme as ClientScheme } from '@x402/evm/exact/client'
import { ExactEvmScheme as FacilitatorScheme } from '@x402/evm/exact/facilitator'
import { ExactEvmScheme as ServerScheme } from '@x402/evm/exact/server'
import { wrapFetchWithPaymentFromConfig } from '@x402/fetch'
import { type Address, createWalletClient, http, type LocalAccount, publicActions } from 'viem'
import { foundry } from 'viem/chains'
import { type Listening, listen } from '../../../ts/foundation/platform/node/listen.js'

const network = `eip155:${foundry.id}` as const

export function officialFacilitator(account: LocalAccount, rpc: string): x402Facilitator {
  // viem's default of 4 s between polls would only measure itself.
  const wallet = createWalletClient({ account, chain: foundry, transport: http(rpc), pollingInterval: 5, cacheTime: 0 })
  const signer = toFacilitatorEvmSigner({ ...wallet.extend(publicActions), address: account.address } as never)
  return new x402Facilitator().register(network, new FacilitatorScheme(signer))
}

export function officialFetch(account: LocalAccount, asset: Address, base: typeof fetch = fetch): typeof fetch {
  return wrapFetchWithPaymentFromConfig(base, {
    schemes: [{ network, client: new ClientScheme(account) }],
    spendControls: { allowedAssets: [{ network, asset }] },
  })
}

const adapterOf = ({ headers, method = 'GET', url = '/' }: IncomingMessage) => ({
  getHeader: (name: string) => headers[name.toLowerCase()]?.toString(),
  getMethod: () => method,
  getPath: () => url,
  getUrl: () => `http://${headers.host}${url}`,
  getAcceptHeader: () => 'application/json',
  getUserAgent: () => '',
})

/** In the packages' own order: verify, serve, settle. The facilitator runs in the same process. */
export async function startOfficialSeller(
  facilitator: x402Facilitator,
  { payTo, asset, amount }: { payTo: Address; asset: Address; amount: bigint },
  serve: () => string,
): Promise<Listening> {
  const inProcess = {
    verify: facilitator.verify.bind(facilitator),
    settle: facilitator.settle.bind(facilitator),
    getSupported: async () => facilitator.getSupported(),
  } as FacilitatorClient
  const price = { asset, amount: String(amount), extra: { name: 'Dev Dollar', version: '1' } }
  const seller = new x402HTTPResourceServer(new x402ResourceServer(inProcess).register(network, new ServerScheme()), {
    accepts: { scheme: 'exact', network, payTo, price },
  })
  await seller.initialize()
  const handle: RequestListener = async (request, response) => {
    const adapter = adapterOf(request)
    const result = await seller.processHTTPRequest({ adapter, path: adapter.getPath(), method: adapter.getMethod() })
    if (result.type === 'payment-error')
      return void response.writeHead(result.response.status, result.response.headers).end('{}')
    if (result.type !== 'payment-verified') throw new Error('Every route is meant to be paid.')
    const body = serve()
    const settled = await seller.processSettlement(result.paymentPayload, result.paymentRequirements)
    response.writeHead(settled.success ? 200 : 402, settled.headers).end(settled.success ? body : '{}')
  }
  return listen(createServer(handle), 0)
}
