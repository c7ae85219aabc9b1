// A payer, a payee, its watcher and a chain, under a seeded run of mishaps. SEEDS=1000 runs more of them.
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient, createWalletClient, http, keccak256, parseEther, toHex } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { expect, onTestFinished, test } from 'vitest'
import {
  conversationEscrowAbi as abi,
  acceptVoucher,
  conversationEscrowBytecode as bytecode,
  extendChannel,
  getChannel,
  lastPaid,
  openChannel,
  payTurn,
  rpcTransport,
  startPayee,
} from '../../../ts/index.js'
import { startChain } from '../../support/chain.js'
import { startFaultProxy } from '../../support/fault-proxy.js'
import { feeMarket } from '../../support/fee-market.js'
import { mortalClient } from '../../support/mortal.js'
import { randomOf, seeds } from '../../support/random.js'
import { tempFolder } from '../../support/temp.js'

const [PRICE, STEPS, BLOCK_SECONDS] = [10n, 16, 4]

async function createWorld(seed) {
  const chain = await startChain()
  onTestFinished(chain.stop)
  const escrow = await chain.deploy({ abi, bytecode })
  const [payer, payee] = ['payer', 'payee'].map((role) => privateKeyToAccount(keccak256(toHex(`${role} ${seed}`))))
  for (const { address } of [payer, payee]) await chain.client.setBalance({ address, value: parseEther('1000') })
  const market = feeMarket(chain.client)
  const chance = randomOf(`faults ${seed}`)
  const world = { chain, escrow, payer, payee, gwei: 1, faultsIn100: 0, requests: 0, url: '', calm: '', block, now }
  const faults = [
    () => ({ status: 502 }),
    () => ({ status: 429 }),
    async (call, forward) => (await market.fault(call, forward)) && { status: 504 },
    () => ({ error: { code: -32000, message: 'header not found' } }),
  ]
  world.calm = (await startFaultProxy(chain.url, market.fault)).url
  const faulty = await startFaultProxy(chain.url, (call, forward) => {
    world.requests++
    return (chance(100) < world.faultsIn100 ? faults[chance(faults.length)] : market.fault)(call, forward)
  })
  world.url = faulty.url

  async function now() {
    return Number((await chain.client.getBlock()).timestamp)
  }
  /** Blocks keep pace with the programs' requests, so a slow machine gives them no less time. */
  async function block(timestamp?) {
    const wanted = world.requests + 8
    for (let waits = 0; world.requests < wanted && waits < 40; waits++) await sleep(5)
    await market.mine(world.gwei, timestamp ?? (await now()) + BLOCK_SECONDS)
  }
  return world
}

test.for(seeds(4))('seed %i: every accepted voucher is settled, and no turn is paid twice', async (seed) => {
  const random = randomOf(seed)
  const world = await createWorld(seed)
  const { chain, escrow } = world
  const clientOf = (account, url = world.url) =>
    createClient({ account, transport: rpcTransport(url, { retryDelayMs: 1 }) })
  const { channelId } = await openChannel(clientOf(world.payer), {
    escrow,
    to: world.payee.address,
    sigil: '2ce06946efc0',
    amount: 1000n,
    expiresIn: 3600,
  })
  await chain.client.setAutomine(false)
  const [paying, selling] = [tempFolder(), tempFolder()].map((stateDir) => ({ escrow, channelId, stateDir }))
  const channel = () => getChannel(chain.client, paying)
  const claimAbove = [undefined, 15n][random(2)]
  const codes = new Set()

  let kill = () => undefined
  async function restartWatcher() {
    kill()
    const life = mortalClient(world.payee, world.url)
    const watcher = await persist(() =>
      startPayee(life.client, { ...selling, claimAbove, pollMs: 10, onError: ({ code }) => codes.add(code) }),
    )
    kill = () => {
      life.kill()
      watcher.stop()
    }
  }
  onTestFinished(() => kill())
  async function persist(action) {
    for (let tries = 0; ; tries++) {
      try {
        return await action()
      } catch (error) {
        if (error.name !== 'UnavailableError' || tries > 20) throw error
      }
    }
  }

  const served = []
  /** Each call is a new run of both programs. The payer pays only what is missing for one more turn. */
  async function turn({ short = 0n, garbled = false, deliveries = 1 }) {
    const last = await persist(() => lastPaid(clientOf(world.payer), paying))
    const missing = PRICE * BigInt(served.length + 1) - BigInt(last?.total ?? 0)
    const index = last?.length ?? 0
    const bill = {
      ...paying,
      index,
      turn: `turn ${index}`,
      amount: missing > short ? missing - short : 0n,
      cap: 1000n,
    }
    for (let delivery = 0; delivery < deliveries; delivery++) {
      const voucher = await persist(() => payTurn(clientOf(world.payer), bill))
      const offer = { ...selling, voucher, turn: garbled ? 'other' : bill.turn, price: PRICE }
      const { repeated, code } = await persist(() => acceptVoucher(clientOf(world.payee), offer)).catch(
        (error) => error,
      )
      if (repeated === false) served.push(index)
      else if (!repeated) expect(['UNDERPAID', 'WRONG_TURN', 'TOO_LATE']).toContain(code)
    }
  }
  async function extend() {
    let result: unknown
    extendChannel(clientOf(world.payer, world.calm), { ...paying, seconds: 3600, repriceMs: 20 }).then(
      (done) => {
        result = done
      },
      (error) => {
        result = error
      },
    )
    while (!result) await world.block()
    expect(result).toHaveProperty('agreedUntil')
  }
  const stranger = '0x000000000000000000000000000000000000dEaD'
  let transfers = 0n

  const mishaps = [
    () => turn({}),
    () => turn({}),
    () => turn({ deliveries: 2 }),
    () => turn({ short: BigInt(1 + random(9)) }),
    () => turn({ garbled: true }),
    restartWatcher,
    () => world.block(),
    () => {
      world.gwei = [1, 30, 900][random(3)]
      return world.block()
    },
    () => {
      world.faultsIn100 = [0, 10, 30][random(3)]
    },
    // An ordinary transfer from the payee's account, which the next rise in fees strands.
    async () => {
      const wallet = createWalletClient({ account: world.payee, transport: http(world.calm, { retryCount: 0 }) })
      await wallet.sendTransaction({ to: stranger, value: 1n, gas: 21_000n, chain: null }).catch(() => undefined)
      transfers++
    },
    async () => {
      await world.block((await channel()).expiresAt - 500)
      await turn({})
      if (random(2)) await restartWatcher()
      await extend()
    },
  ]
  await restartWatcher()
  await turn({})
  for (let step = 0; step < STEPS; step++) await mishaps[random(mishaps.length)]()
  const before = served.length
  await turn({})
  expect(served.length, 'the conversation can go on').toBe(before + 1)

  const owed = PRICE * BigInt(served.length)
  const { expiresAt } = await channel()
  await world.block(expiresAt - 590)
  world.gwei *= 1 + random(2) * 20
  if (random(2)) await restartWatcher()
  while (BigInt((await channel()).from.settled.total) < owed && (await world.now()) < expiresAt) await world.block()

  expect(new Set(served).size).toBe(served.length)
  expect(BigInt((await channel()).from.settled.total)).toBe(owed)
  expect(await chain.client.getBalance({ address: escrow })).toBe(1000n - owed)
  expect(await chain.client.getBalance({ address: stranger })).toBeLessThanOrEqual(transfers)
  expect(codes).not.toContain('CLAIM_MISSED')
})
