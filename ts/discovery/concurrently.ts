/** Yields results as they finish. At most `limit` are under way or waiting to be taken, which bounds memory. */
export async function* concurrently<Item, Result>(
  items: readonly Item[],
  limit: number,
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  const finished: Promise<Result>[] = []
  let wake: (() => void) | undefined
  let started = 0
  for (let taken = 0; taken < items.length; taken++) {
    while (started < items.length && started - taken < limit) {
      const result = work(items[started++] as Item)
      const settle = (): void => {
        finished.push(result)
        wake?.()
      }
      result.then(settle, settle)
    }
    if (finished.length === 0) {
      await new Promise<void>((resolve) => {
        wake = resolve
      })
    }
    yield await (finished.shift() as Promise<Result>)
  }
}
