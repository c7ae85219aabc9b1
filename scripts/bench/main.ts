// `npm run bench` runs every suite, and `npm run bench -- NAME…` some. Each gets a process of its own.
import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { cpus } from 'node:os'
import { basename } from 'node:path'

const FOLDER = 'scripts/bench/suites'
const known = readdirSync(FOLDER)
  .filter((file) => file.endsWith('.ts'))
  .map((file) => basename(file, '.ts'))
const wanted = process.argv.length > 2 ? process.argv.slice(2) : known
const unknown = wanted.find((name) => !known.includes(name))
if (unknown) {
  console.error(`There is no suite "${unknown}". Choose from: ${known.join(', ')}.`)
  process.exit(2)
}

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}`)
for (const name of wanted) {
  console.log(`\n## ${name}\n`)
  const { status } = spawnSync(process.execPath, ['--import', 'tsx', `${FOLDER}/${name}.ts`], { stdio: 'inherit' })
  if (status !== 0) process.exitCode = 1
}
