import { measure } from '../discovery/measure.js'
import { startBenchSubnet } from '../discovery/subnet.js'
import { printTable, seconds } from '../report.js'
import { scratchFolder } from '../scratch.js'

const subnet = await startBenchSubnet(false)
await subnet.advertise(0, 10_000, 1, 1)
const small = await measure(subnet, 10_000, 'humreg', scratchFolder())
await subnet.advertise(10_000, 100_000, 1, 1)
const large = await measure(subnet, 100_000, 'humreg', scratchFolder())
await subnet.stop()

const growth = large.ms / small.ms
printTable(
  ['records', 'cold', 'peak memory'],
  [
    [10_000, seconds(small.ms), `${small.megabytes.toFixed(0)} MiB`],
    [
      100_000,
      `${seconds(large.ms)}, ${growth.toFixed(1)}× (target 10×: ${growth <= 10 ? 'met' : 'MISSED'})`,
      `${large.megabytes.toFixed(0)} MiB (target 400 MB: ${large.megabytes * 2 ** 20 < 400e6 ? 'met' : 'MISSED'})`,
    ],
  ],
)
