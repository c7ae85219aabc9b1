import { execFileSync } from 'node:child_process'

/** Tests run the bundled CLI, so it is built once before them. */
export default function setup() {
  execFileSync(process.execPath, ['scripts/build.mjs', '--no-types'], { stdio: 'inherit' })
}
