import { parseGwei, toHex } from 'viem'

/**
 * Mining by hand under changing fees. A real node keeps what is too cheap for a block and anvil drops it, so that is
 * put back. Pass every request of a test's proxy through `fault`, so that none sees the pool in between.
 */
export function feeMarket(client) {
  const call = (method, ...params) => client.request({ method, params }, { retryCount: 0 })
  const setFee = (gwei) => call('anvil_setNextBlockBaseFeePerGas', toHex(parseGwei(String(gwei))))
  let queue = Promise.resolve()
  const inTurn = (work) => {
    queue = queue.then(work, work)
    return queue
  }
  return {
    fault: (request, forward) => inTurn(() => forward(request).catch(() => 'hang')),
    mine: (gwei, timestamp?) =>
      inTurn(async () => {
        const pooled = Object.values(await call('txpool_content'))
          .flatMap(Object.values)
          .flatMap(Object.values)
        const raws = await Promise.all(pooled.map(({ hash }) => call('eth_getRawTransactionByHash', hash)))
        if (timestamp) await call('evm_setNextBlockTimestamp', timestamp)
        await setFee(gwei)
        await call('evm_mine')
        if (raws.length) await setFee(0.001)
        for (const raw of raws) await call('eth_sendRawTransaction', raw).catch(() => undefined)
        await setFee(gwei)
      }),
  }
}
