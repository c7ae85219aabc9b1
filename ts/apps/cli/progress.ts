import { stopWorking } from './terminal.js'

const WIDTH = 30
const REDRAW_MS = 100

export type ProgressBar = { draw(label: string, done: number, total: number): void; clear(): void }

/** Drawn on stderr, and only where that is a terminal. */
export function progressBar(): ProgressBar {
  const write = (text: string): void => void (process.stderr.isTTY && process.stderr.write(`\r\u001b[2K${text}`))
  let drawnAt = 0
  return {
    draw(label, done, total) {
      stopWorking()
      if (Date.now() - drawnAt < REDRAW_MS) return
      drawnAt = Date.now()
      write(`${label} [${'#'.repeat((WIDTH * done) / total).padEnd(WIDTH)}] ${done}/${total}`)
    },
    clear: () => write(''),
  }
}
