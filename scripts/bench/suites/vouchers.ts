import { type Hex, verifyTypedData } from 'viem'
import { signTypedData } from 'viem/actions'
import { abiTally, domainOf, VOUCHER_TYPES as types } from '../../../ts/domains/escrow/voucher.js'
import { accountOf } from '../../../ts/foundation/chain/account.js'
import {
  conversationEscrowAbi as abi,
  acceptVoucher,
  conversationEscrowBytecode as bytecode,
  openChannel,
  payTurn,
  type Voucher,
} from '../../../ts/index.js'
import { startBenchChain } from '../chain.js'
import { median, printTable, timed } from '../report.js'
import { scratchFolder } from '../scratch.js'

const TURNS = 10_050
const chain = await startBenchChain()
const [payer, payee] = [chain.wallet(0), chain.wallet(1)]
const base = { escrow: await chain.deploy({ abi, bytecode }), stateDir: scratchFolder() }

type Times = Record<'pay' | 'accept' | 'sign' | 'verify', number>

/** A new channel, and a function that times its next turn beside plain viem. */
async function conversation(): Promise<(index: number, withViem: boolean) => Promise<Times>> {
  const { channelId } = await openChannel(payer, {
    ...base,
    to: accountOf(payee).address,
    sigil: '2ce06946efc0',
    amount: BigInt(TURNS),
    expiresIn: 86_400,
  })
  const options = { ...base, channelId: channelId as Hex, turn: 'x'.repeat(200) }
  return async (index, withViem) => {
    let voucher = {} as Voucher
    const pay = await timed(async () => {
      voucher = await payTurn(payer, { ...options, index, amount: 1n, cap: BigInt(TURNS) })
    })
    const accept = await timed(() => acceptVoucher(payee, { ...options, voucher, price: 1n }))
    if (!withViem) return { pay, accept, sign: 0, verify: 0 }
    const data = {
      domain: domainOf(voucher),
      types,
      primaryType: 'Voucher',
      message: { ...voucher, ...abiTally(voucher) },
    } as const
    const sign = await timed(() => signTypedData(payer, { ...data, account: accountOf(payer) }))
    return {
      pay,
      accept,
      sign,
      verify: await timed(() => verifyTypedData({ ...data, address: voucher.payer, signature: voucher.signature })),
    }
  }
}

// The early turns are those of a second channel, taken in step with the late ones, so that both are equally warm.
const [long, short] = [await conversation(), await conversation()]
const [early, late]: [Times[], Times[]] = [[], []]
for (let index = 0; index < TURNS - 100; index++) await long(index, false)
for (let index = 0; index < 100; index++) {
  late.push(await long(TURNS - 100 + index, true))
  early.push(await short(index, true))
}
await chain.stop()

const rate = (times: Times[], what: keyof Times): number => Math.round(1000 / median(times.map((one) => one[what])))
printTable(
  ['per second', 'turns 0 to 99', 'turns around 10,000', 'plain viem'],
  [
    ['signed and stored', rate(early, 'pay'), rate(late, 'pay'), `${rate(late, 'sign')} (\`signTypedData\`)`],
    [
      'accepted and stored',
      rate(early, 'accept'),
      rate(late, 'accept'),
      `${rate(late, 'verify')} (\`verifyTypedData\`)`,
    ],
  ],
)
