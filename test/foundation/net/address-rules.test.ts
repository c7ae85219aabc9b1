// Nothing here opens a socket: the rules are pure, and DNS is a stand-in.
import { expect, test } from 'vitest'
import { checkUrl, isPublicAddress } from '../../../ts/foundation/platform/address-rules.js'
import { publicLookup } from '../../../ts/foundation/platform/node/lookup.js'

test.each([
  '127.0.0.1',
  '0.0.0.0',
  '10.1.2.3',
  '172.16.0.1',
  '192.168.1.1',
  '169.254.1.1',
  '100.64.0.1',
  '224.0.0.1',
  '::',
  '::1',
  'fe80::1',
  'fd00::1',
  '::ffff:10.0.0.1',
  '64:ff9b::a00:1',
  '2002:a00:1::',
  'fec0::1',
])('%s is not public', (address) => {
  expect(isPublicAddress(address)).toBe(false)
})

test.each([
  'https://2130706433/',
  'https://0x7f.1/',
  'https://[::ffff:127.0.0.1]/',
  'https://[::127.0.0.1]/',
  'https://a@127.1/',
  'http://example.com/',
])('%s needs permission', (url) => {
  expect(() => checkUrl(new URL(url), false)).toThrow('--allow-private')
  expect(() => checkUrl(new URL(url), true)).not.toThrow()
})

test('other schemes are never fetched', () => {
  expect(() => checkUrl(new URL('file:///manifest.json'), true)).toThrow('is not fetched')
})

test('a name is refused if any of its addresses is private', () => {
  const outcome = (found) => {
    let result: unknown
    publicLookup((_name, _options, done) => done(null, found))('host.example', {}, (error) => {
      result = error?.code ?? 'allowed'
    })
    return result
  }
  expect(outcome([{ address: '93.184.215.14' }, { address: '2606:2800::1' }])).toBe('allowed')
  expect(outcome([{ address: '93.184.215.14' }, { address: '10.0.0.1' }])).toBe('PRIVATE_ADDRESS')
  expect(outcome('192.168.0.1')).toBe('PRIVATE_ADDRESS')
})
