const waiting = new WeakMap<AbortSignal, Set<() => void>>()

/**
 * Calls `action` on abort, unless the returned function is called first. A signal gets one listener for all its
 * requests, since adding a listener takes longer the more there are.
 */
export function onAbort(signal: AbortSignal, action: () => void): () => void {
  const actions = waiting.get(signal) ?? new Set()
  if (!waiting.has(signal)) {
    waiting.set(signal, actions)
    signal.addEventListener('abort', () => {
      for (const each of actions) each()
    })
  }
  actions.add(action)
  return () => actions.delete(action)
}
