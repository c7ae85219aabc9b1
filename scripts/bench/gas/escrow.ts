import { readFileSync } from 'node:fs'
import { type Address, type Hex, parseEther, zeroAddress } from 'viem'
import { accountOf } from '../../../ts/foundation/chain/account.js'
import { write } from '../../../ts/foundation/chain/write.js'
import {
  conversationEscrowAbi as abi,
  conversationEscrowBytecode as bytecode,
  claimVoucher,
  openChannel,
  payTurn,
} from '../../../ts/index.js'
import type { BenchChain } from '../chain.js'
import type { GasRow } from '../report.js'
import { scratchFolder } from '../scratch.js'

const amount = parseEther('1.5')

async function fundedToken(chain: BenchChain): Promise<Address> {
  const artifact = JSON.parse(readFileSync('out/Tokens.sol/TestToken.json', 'utf8'))
  const address = await chain.deploy({ abi: artifact.abi, bytecode: artifact.bytecode.object })
  await write(chain.wallet(0), {
    address,
    abi: artifact.abi,
    functionName: 'mint',
    args: [accountOf(chain.wallet(0)).address, 2n * amount],
  })
  return address
}

export async function escrowGas(chain: BenchChain): Promise<GasRow[]> {
  const [payer, payee] = [chain.wallet(0), chain.wallet(1)]
  const options = { escrow: await chain.deploy({ abi, bytecode }), stateDir: scratchFolder() }
  async function openAndClaim(token: Address, signer?: Address): Promise<[bigint, bigint]> {
    const opened = await openChannel(payer, {
      ...options,
      to: accountOf(payee).address,
      sigil: '2ce06946efc0',
      amount,
      expiresIn: 3600,
      token,
      signer,
    })
    const voucher = await payTurn(payer, {
      ...options,
      channelId: opened.channelId as Hex,
      index: 0,
      turn: 'turn',
      amount: amount / 3n,
      cap: amount,
    })
    return [opened.gas, (await claimVoucher(payee, { ...options, voucher })).gas]
  }
  const [open, claim] = await openAndClaim(zeroAddress)
  const [openWithKey] = await openAndClaim(zeroAddress, accountOf(chain.wallet(2)).address)
  const [openToken, claimToken] = await openAndClaim(await fundedToken(chain))
  return [
    { operation: 'open a channel', gas: open, target: 125_000 },
    { operation: 'open, naming a voucher key', gas: openWithKey, target: 125_000 },
    { operation: 'first claim', gas: claim, target: 90_000 },
    { operation: 'open in an ERC-20, with its first permit', gas: openToken },
    { operation: 'first claim in an ERC-20', gas: claimToken },
  ]
}
