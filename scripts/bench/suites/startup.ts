import { execFileSync } from 'node:child_process'
import { median, printTable, timed } from '../report.js'

const time = (...args: string[]): Promise<number> => timed(() => execFileSync(process.execPath, args))
// Loading extra certificates would slow both sides, and so flatter the ratio.
delete process.env.NODE_EXTRA_CA_CERTS

const bare: number[] = []
const hash: number[] = []
for (let round = 0; round < 31; round++) {
  bare.push(await time('-e', ''))
  hash.push(await time('dist/cli/main.js', 'hash', 'examples/manifest.json'))
}
const ratio = median(hash) / median(bare)
printTable(
  ['bare `node`', '`humreg hash`', 'ratio', 'target'],
  [
    [
      `${median(bare).toFixed(0)} ms`,
      `${median(hash).toFixed(0)} ms`,
      ratio.toFixed(2),
      `2.5: ${ratio <= 2.5 ? 'met' : 'MISSED'}`,
    ],
  ],
)
