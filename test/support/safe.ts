import { readFileSync } from 'node:fs'
import { concat, encodeFunctionData, pad, zeroAddress } from 'viem'

const artifactOf = (path) =>
  JSON.parse(
    readFileSync(
      `node_modules/@safe-global/safe-contracts/build/artifacts/contracts/${path}.sol/${path.split('/').at(-1)}.json`,
      'utf8',
    ),
  )

/** Deploys Safe 1.4.1 from its own package. */
export async function deploySafes(chain) {
  const [safe, factory, handler, signer] = [
    'Safe',
    'proxies/SafeProxyFactory',
    'handler/CompatibilityFallbackHandler',
    'libraries/SignMessageLib',
  ].map(artifactOf)
  for (const contract of [safe, factory, handler, signer]) contract.address = await chain.deploy(contract)
  const send = async (wallet, request) => {
    const { status } = await wallet.waitForTransactionReceipt({
      hash: await wallet.sendTransaction({ ...request, gas: 15_000_000n }),
    })
    if (status !== 'success') throw new Error('The transaction reverted.')
  }
  let made = 0n

  /** A Safe's address, before and after `create`. `execute` needs a threshold of one. */
  return async (owners, threshold = 1, hasHandler = true) => {
    const setup = [
      owners.map(({ account }) => account.address),
      threshold,
      zeroAddress,
      '0x',
      hasHandler ? handler.address : zeroAddress,
      zeroAddress,
      0,
      zeroAddress,
    ]
    const call = {
      address: factory.address,
      abi: factory.abi,
      functionName: 'createProxyWithNonce',
      args: [safe.address, encodeFunctionData({ abi: safe.abi, functionName: 'setup', args: setup }), made++],
    }
    const { result: address } = await chain.client.simulateContract(call)
    const creation = { to: factory.address, data: encodeFunctionData(call) }
    const [owner] = owners
    const execute = ({ to, value = 0, data }, operation = 0) => {
      const approved = concat([pad(owner.account.address), pad('0x00'), '0x01'])
      const args = [to, BigInt(value), data, operation, 0, 0, 0, zeroAddress, zeroAddress, approved]
      return send(owner, {
        to: address,
        data: encodeFunctionData({ abi: safe.abi, functionName: 'execTransaction', args }),
      })
    }
    const signOnChain = (digest) =>
      execute(
        {
          to: signer.address,
          data: encodeFunctionData({ abi: signer.abi, functionName: 'signMessage', args: [digest] }),
        },
        1,
      )
    return { address, creation, create: () => send(owner, creation), execute, signOnChain }
  }
}
