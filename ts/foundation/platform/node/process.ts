import { systemCodeOf } from '../../errors.js'

/** Whether a process of this machine has that id, also if it is another user's. */
export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0)
  } catch (error) {
    return systemCodeOf(error) === 'EPERM'
  }
}
