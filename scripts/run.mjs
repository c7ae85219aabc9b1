// `npm start` and `npm test` on a fresh clone. It imports only Node's own modules, since nothing may be installed yet.
import { spawnSync } from 'node:child_process'
import { existsSync, statSync } from 'node:fs'

/**
 * Runs Node with `args`, and ends this process if that fails.
 * @param {...string} args
 */
function node(...args) {
  const { status } = spawnSync(process.execPath, args, { stdio: 'inherit' })
  if (status !== 0) process.exit(status ?? 1)
}

/** @returns {boolean} */
function isInstalled() {
  const record = 'node_modules/.package-lock.json'
  return (
    existsSync('node_modules/vitest') &&
    existsSync(record) &&
    statSync(record).mtimeMs >= statSync('package-lock.json').mtimeMs
  )
}

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number)
if (major < 20 || (major === 20 && minor < 19)) {
  console.error(`error: humreg needs Node 20.19 or later, and this is ${process.version}. Upgrade Node.`)
  process.exit(2)
}

const [task, ...args] = process.argv.slice(2)
if (!isInstalled()) {
  console.error('Installing from the lock file…')
  node(
    String(process.env.npm_execpath),
    'ci',
    '--ignore-scripts',
    '--include=dev',
    '--include=optional',
    '--no-audit',
    '--no-fund',
  )
}

if (task === 'start') {
  node('scripts/prepare.mjs')
  // The demo gets Ctrl-C too, and cleans up before it ends.
  process.on('SIGINT', () => undefined)
  node('--import', 'tsx', 'scripts/demo.ts', ...args)
} else {
  // vitest builds dist/ itself.
  node('scripts/prepare.mjs', '--no-build')
  node('scripts/forge.mjs', 'test')
  node('node_modules/vitest/vitest.mjs', 'run', ...args)
}
