import { InputError } from '../../foundation/errors.js'
import { unescaped } from '../../foundation/platform/http.js'
import { excerpt } from '../../foundation/text/printable.js'
import { requireAmount } from '../escrow/funds.js'

/** Prices by route, such as `'GET /reports/*'` or `'/health'`. Zero is free, and the longest match counts. */
export type Routes = Readonly<Record<string, bigint>>

type Route = { method?: string; path: string; isPrefix: boolean; price: bigint }

function parseRoute([text, price]: [string, bigint]): Route {
  const [, method, path, star] = /^(?:([A-Za-z]+) +)?(\/[^\s*?#]*)(\*?)$/.exec(text.trim()) ?? []
  if (!path)
    throw new InputError(
      'BAD_ROUTE',
      `"${excerpt(text)}" is not a route. Write it as /health, /reports/* or POST /search.`,
    )
  requireAmount(price)
  return { method: method?.toUpperCase(), path: new URL(`http://host${path}`).pathname, isPrefix: star === '*', price }
}

const partsOf = (path: string): string[] =>
  unescaped(unescaped(path))
    .toLowerCase()
    .split(/[/\\]/)
    .map((one) => one.replace(/[;\0].*/s, ''))

/** The path as the most lenient server would read it. */
function loosely(path: string): string {
  const parts: string[] = []
  for (const part of partsOf(path)) {
    if (part === '..') parts.pop()
    else if (part && part !== '.') parts.push(part)
  }
  return `/${parts.map((part) => `${part}/`).join('')}`
}

/** Servers differ on case, slashes and escapes, so a path costs the most that any reading of it would. */
export function priceList(price: bigint, routes: Routes = {}): (method: string, path: string) => bigint {
  requireAmount(price)
  const rank = ({ path, isPrefix, method }: Route): number =>
    4 * path.length + 2 * Number(!isPrefix) + Number(Boolean(method))
  const strict = Object.entries(routes)
    .map(parseRoute)
    .sort((a, b) => rank(b) - rank(a))
  const loose = strict.map((route) => ({
    ...route,
    path: route.isPrefix && !route.path.endsWith('/') ? loosely(route.path).slice(0, -1) : loosely(route.path),
  }))
  const priceIn = (list: Route[], method: string, path: string): bigint =>
    list.find(
      (route) =>
        (route.method ?? method) === method && (route.isPrefix ? path.startsWith(route.path) : path === route.path),
    )?.price ?? price
  return (given, path) => {
    const method = given === 'HEAD' && !strict.some((route) => route.method === given) ? 'GET' : given
    // Servers resolve all, some or none of the `..` that a URL's parser leaves, so such a path can lead to any route.
    if (partsOf(path).includes('..'))
      return strict.reduce(
        (most, route) => ((route.method ?? method) === method ? larger(most, route.price) : most),
        price,
      )
    return larger(priceIn(strict, method, path), priceIn(loose, method, loosely(path)))
  }
}

export const larger = (a: bigint, b: bigint): bigint => (a > b ? a : b)
