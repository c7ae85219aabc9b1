import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { tempFolder } from './temp.js'

export const CLI = resolve('dist/cli/main.js')
/** How Node starts a warning of its own, such as one for a deprecated or experimental feature. */
export const NODE_WARNING = /\(node:\d+\) .*/

/** A test's router ends before V8's optimizing of PGlite's WebAssembly pays off, so that work is left out. */
function nodeFlagsFor([command]: string[]): string[] {
  return command === 'router' || command === 'dev' ? ['--liftoff-only'] : []
}

function refuseWarning(stderr: string): void {
  const warning = NODE_WARNING.exec(stderr)
  if (warning) throw new Error(`Node printed a warning: ${warning[0]}`)
}

/** The built CLI, with a home and working folder of its own and none of this machine's settings. */
export function createCli(baseEnv: Record<string, string> = {}, home = tempFolder()) {
  const start = (args: string[], env = {}) =>
    spawn(process.execPath, [...nodeFlagsFor(args), CLI, ...args], {
      cwd: home,
      env: { PATH: process.env.PATH, HOME: home, USERPROFILE: home, ...baseEnv, ...env },
    })

  /** Runs a command to its end. `json` is its stdout, parsed. */
  async function run(args: string[], env = {}, stdin = '') {
    const child = start(args, env)
    child.stdin.on('error', () => undefined).end(stdin)
    const text = async (stream) => Buffer.concat(await stream.toArray()).toString()
    const [stdout, stderr, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')])
    refuseWarning(stderr)
    return {
      code,
      stdout,
      stderr,
      get json() {
        return JSON.parse(stdout)
      },
    }
  }

  /** Starts a command that keeps running. `next` gives its next line of JSON. */
  function serve(args: string[], env = {}) {
    const child = start(args, env)
    const closed = once(child, 'close')
    const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
    let stderr = ''
    child.stderr.on('data', (chunk) => {
      stderr += chunk
    })
    return {
      child,
      stderr: () => stderr,
      async next() {
        const { value, done } = await lines.next()
        if (done) throw new Error(`humreg ${args[0]} ended: ${stderr}`)
        return JSON.parse(value)
      },
      /** Gives the exit code. */
      async stop(signal: NodeJS.Signals = 'SIGTERM') {
        child.kill(signal)
        const [code] = await closed
        refuseWarning(stderr)
        return code
      },
    }
  }

  return { home, run, serve }
}
