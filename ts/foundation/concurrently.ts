/** Yields results as they finish. At most `limit` are under way or waiting to be taken, which bounds memory. */
export async function* concurrently<Item, Result>(
  items: Iterator<Item>,
  limit: number,
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  const finished: Promise<Result>[] = []
  let wake: (() => void) | undefined
  let next = items.next()
  for (let open = 0; open > 0 || !next.done; open--) {
    for (; !next.done && open < limit; next = items.next(), open++) {
      const result = work(next.value)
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
