export type UndoStack = { push(step: () => Promise<unknown>): void; run(): Promise<void> }

/** Steps that close what was opened. `run` takes them once, last first, and goes on past one that fails. */
export function undoStack(): UndoStack {
  const steps: (() => Promise<unknown>)[] = []
  let running: Promise<void> | undefined
  const unwind = async (): Promise<void> => {
    await steps.pop()?.().finally(unwind)
  }
  return { push: (step) => void steps.push(step), run: () => (running ??= unwind()) }
}
