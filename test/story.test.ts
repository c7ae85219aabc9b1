import { execFileSync } from 'node:child_process'
import { expect, test } from 'vitest'
import { compileExample } from './support/example.js'

test('the whole story runs', () => {
  expect(execFileSync(process.execPath, [compileExample('two-agents')], { encoding: 'utf8' })).toBe(
    [
      'Found pricer, whose key is proven.',
      'The operator says: approve.',
      'EUR/USD is 1.08. Attested by the seller: true.',
      'GBP/USD is 1.27. Attested by the seller: true.',
      'Paid 0.02 for 2 turns.\n',
    ].join('\n'),
  )
})
