type Waiting<Item, Result> = { item: Item; resolve(result: Result): void; reject(error: unknown): void }

/** Serves callers in rounds, one round at a time. A caller's round always starts after its call. */
export function coalesce<Item, Result>(
  maxItems: number,
  round: (items: Item[]) => Promise<Result[]>,
): (item: Item) => Promise<Result> {
  const queue: Waiting<Item, Result>[] = []
  let busy = false

  async function drain(): Promise<void> {
    while (queue.length) {
      const taken = queue.splice(0, maxItems)
      try {
        const results = await round(taken.map(({ item }) => item))
        for (const [index, { resolve }] of taken.entries()) resolve(results[index] as Result)
      } catch (error) {
        for (const { reject } of taken) reject(error)
      }
    }
    busy = false
  }

  return (item) =>
    new Promise((resolve, reject) => {
      queue.push({ item, resolve, reject })
      // After this turn's I/O, so that requests that came together share a round.
      if (!busy) setImmediate(drain)
      busy = true
    })
}
