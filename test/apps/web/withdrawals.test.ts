import { expect, test } from 'vitest'
import { withdrawalsIn } from '../../../ts/apps/web/page/parts/withdrawals.js'

test('a withdrawn invitation is told from a removed member', () => {
  const events = [
    ['invite', 'lead', 'hermit'],
    ['remove', 'lead', 'hermit'],
    ['invite', 'lead', 'guest'],
    ['join', 'guest'],
    ['remove', 'lead', 'guest'],
  ].map(([kind, from, did], index) => ({ seq: index + 2, kind, from, body: { did } }))
  expect([...withdrawalsIn(events)]).toEqual([3])
})
