import { measure } from '../discovery/measure.js'
import { type BenchSubnet, startBenchSubnet } from '../discovery/subnet.js'
import { median, printTable, seconds } from '../report.js'
import { scratchFolder } from '../scratch.js'

const COUNT = 10_000
const ROUNDS = 3
let version = 1

/** Median times of a cold listing, and of the next one after 1% of the records have changed. */
async function compare(
  subnet: BenchSubnet,
  withBaseline: boolean,
): Promise<{ baseline: number; cold: number; warm: number }> {
  const [baseline, cold, warm]: [number[], number[], number[]] = [[], [], []]
  for (let round = 0; round < ROUNDS; round++) {
    const cacheDir = scratchFolder()
    if (withBaseline) baseline.push((await measure(subnet, COUNT, 'baseline')).ms)
    cold.push((await measure(subnet, COUNT, 'humreg', cacheDir)).ms)
    await subnet.advertise(0, COUNT, 100, ++version)
    warm.push((await measure(subnet, COUNT, 'humreg', cacheDir)).ms)
  }
  return { baseline: median(baseline), cold: median(cold), warm: median(warm) }
}

const against = (ms: number, baseline: number, target: number): string =>
  `${seconds(ms)}, ${(baseline / ms).toFixed(1)}× (target ${target}×: ${baseline / ms >= target ? 'met' : 'MISSED'})`

const rows: string[][] = []
for (const withProofs of [false, true]) {
  const subnet = await startBenchSubnet(withProofs)
  await subnet.advertise(0, COUNT, 1, version)
  for (const latencyMs of withProofs ? [0] : [0, 20]) {
    subnet.latencyMs = latencyMs
    const { baseline, cold, warm } = await compare(subnet, !withProofs)
    if (withProofs) rows.push(['0 ms, a key proof in every manifest', '', seconds(cold), seconds(warm)])
    else rows.push([`${latencyMs} ms`, seconds(baseline), against(cold, baseline, 2), against(warm, baseline, 5)])
  }
  await subnet.stop()
}
printTable(['added latency', 'baseline', 'cold', 'warm, 1% changed'], rows)
