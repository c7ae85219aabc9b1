import express from 'express'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { priceList } from '../../../ts/domains/x402/http/prices.js'

test.for([':id', '{id}', '{id:int}', '[id]', '<id>', '<int:id>', '*'])(
  '/items/%s/x matches one segment',
  (spelling) => {
    const priceOf = priceList(0n, { [`/items/${spelling}/x`]: 5n })
    const paths = ['/items/7/x', '/ITEMS/a%2fb/x/', '/items/x', '/items/7/8/x']
    expect(paths.map((path) => priceOf('GET', path))).toEqual([5n, 5n, 0n, 0n])
  },
)

test.for(['*', '**', '*rest', ':rest*', ':rest+', '{*rest}', '{rest...}', '{rest:path}', '[...rest]', '<path:rest>'])(
  '/files/%s matches the rest',
  (spelling) => {
    const priceOf = priceList(0n, { [`/files/${spelling}`]: 5n })
    expect(['/files/a', '/files/a/b', '/filesx'].map((path) => priceOf('GET', path))).toEqual([5n, 5n, 0n])
  },
)

test.for([
  '/a/:id?',
  '/a/:id(\\d+)',
  '/a/:id.json',
  '/a/:from-:to',
  '/a/{id',
  '/a/[[...all]]',
  '/a/*.csv',
  '/a/{*rest}/b',
  '/a/:id*x',
  '/a?b=1',
  '/a/$id',
  '/a/../b',
])('%s is refused, and not taken for text', (route) =>
  expect(() => priceList(0n, { [route]: 5n })).toThrow(/no pattern that the paywall knows/),
)

test('the most specific route counts, and of two that overlap the dearer', () => {
  const priceOf = priceList(1n, {
    '/items/*': 2n,
    '/items/:id': 3n,
    '/items/new': 0n,
    'POST /items/:id': 4n,
    '/:user/profile': 0n,
    '/admin/*': 9n,
    '/models/a:predict': 7n,
  })
  const asked = [
    'GET /items/1/2',
    'GET /items/1',
    'GET /items/new',
    'POST /items/1',
    'GET /ada/profile',
    'GET /admin/profile',
    'GET /models/a:predict',
  ]
  expect(asked.map((line) => priceOf(...line.split(' ')))).toEqual([2n, 3n, 0n, 4n, 0n, 9n, 7n])
})

test('no path that Express, or `new URL`, takes for a priced route is free', () => {
  const priceOf = priceList(0n, { '/reports/*': 5n, '/items/:id': 5n })
  const router = express.Router().get(['/reports/*rest', '/items/:id'], (request) => request.found())
  const routes = (url) =>
    new Promise((resolve) => router({ method: 'GET', url, found: () => resolve(true) }, {}, () => resolve(false)))
  const piece = fc.constantFrom(
    '/',
    '//',
    '\\',
    'x',
    'reports',
    'Items',
    '%2f',
    '%52eports',
    ';',
    '.',
    '..',
    '%2e',
    '@',
  )
  const start = fc.constantFrom('/', '//x/', '///x/', '/reports/', '/items/', '//x/items/')
  let matched = 0
  return fc
    .assert(
      fc.asyncProperty(start, fc.array(piece, { maxLength: 4 }), async (first, pieces) => {
        const { pathname } = new URL(`http://paywall${first}${pieces.join('')}`)
        const readings = [pathname, URL.parse(pathname, 'http://service')?.pathname ?? '/']
        if (!(await Promise.all(readings.map(routes))).includes(true)) return
        matched++
        expect(priceOf('GET', pathname), pathname).toBe(5n)
      }),
      { numRuns: 1000 },
    )
    .then(() => expect(matched).toBeGreaterThan(200))
})
