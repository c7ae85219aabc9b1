import { createRequire } from 'node:module'
import { systemCodeOf } from '../../errors.js'

/** Whether a process of this machine has that id, also if it is another user's. */
export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0)
  } catch (error) {
    return systemCodeOf(error) === 'EPERM'
  }
}

/** A `require` of the running program, since `import.meta` is lost where a user bundles this as CommonJS. */
export const programRequire = (): NodeJS.Require =>
  createRequire(createRequire(process.execPath).resolve(process.argv[1] ?? process.execPath))
