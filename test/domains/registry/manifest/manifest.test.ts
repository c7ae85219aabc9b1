import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { keccak256 } from 'viem'
import { expect, test } from 'vitest'
import { parseManifest, withHash } from '../../../../ts/domains/registry/manifest/read.js'
import { rawCidOf } from '../../../../ts/foundation/ipfs/cid.js'
import { checkKeyProof, generateKey, readManifest, signManifest, summarizeManifest } from '../../../../ts/index.js'
import { accounts } from '../../../support/chain.js'

const example = readFileSync('examples/manifest.json')
const key = generateKey()
const binding = { chainId: 1, registry: accounts[0].address, owner: accounts[1].address }
const textOf = ({ bytes }) => Buffer.from(bytes).toString()

test('hashes and CIDs match known values', () => {
  expect(withHash(Buffer.from('hello world')).hash).toBe(
    '0x47173285a8d7341e5e972fc677286384f802f8ef42a5ec5f03bbfa254cb01fad',
  )
  expect(String(rawCidOf(Buffer.from('hello world')))).toBe(
    'bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e',
  )
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 600, size: 'max' }), (bytes) => withHash(bytes).hash === keccak256(bytes)),
  )
})

test('UTF-8 is kept byte for byte', () => {
  const bytes = Buffer.from(' {"n":  1e400, "é": 12345678901234567890}\r\n')
  expect(readManifest(bytes)).toMatchObject({ bytes, manifestHash: keccak256(bytes), notices: [] })
})

test.each([
  ['a mark', Buffer.from(`\uFEFF${example}`)],
  ['two marks', Buffer.from(`\uFEFF\uFEFF${example}`)],
  ['UTF-16', Buffer.from(`\uFEFF${example}`, 'utf16le')],
])("a user's file with %s is converted, and a served one refused", (_, bytes) => {
  expect(readManifest(bytes)).toMatchObject({
    manifestHash: keccak256(example),
    notices: [expect.stringContaining('plain UTF-8')],
  })
  expect(() => parseManifest(bytes)).toThrow("which hum can't read")
})

test('the limits are one block and an object', () => {
  const ofSize = (size) => `{"a":"${'x'.repeat(size - 8)}"}`
  expect(readManifest(ofSize(262_144)).bytes).toHaveLength(262_144)
  expect(() => readManifest(ofSize(262_145))).toThrow('256 KiB')
  expect(() => readManifest('[]')).toThrow('not an object')
  expect(() => readManifest({ n: 1n })).toThrow("can't be written as JSON")
})

test("hum's fields are warned about, and read safely whatever they hold", () => {
  expect(readManifest(example).notices).toEqual([])
  expect(readManifest({ name: 5, bind: { port: '80' }, bee: 'one', other: 1 }).notices).toEqual([
    '"name" should be a string.',
    '"bind.port" should be a whole number from 0 to 65535.',
  ])
  const fields = fc.dictionary(fc.constantFrom('name', 'tools', 'models', 'provides', 'chis', 'bee'), fc.jsonValue())
  fc.assert(
    fc.property(fields, (manifest) =>
      Object.values(summarizeManifest(manifest))
        .flat()
        .every((value) => value === undefined || typeof value === 'string'),
    ),
  )
})

test('signing adds a proof, changes nothing else, and can be repeated', () => {
  fc.assert(
    fc.property(
      fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 3 })),
      fc.constantFrom('', '\t', '  '),
      fc.constantFrom('\n', '\r\n'),
      (value, indent, lineEnd) => {
        const file = readManifest(JSON.stringify(value, null, indent).replaceAll('\n', lineEnd))
        const signed = signManifest(file, key, binding)
        expect({ ...signed.manifest, identity: 0 }).toEqual({ ...file.manifest, identity: 0 })
        expect(checkKeyProof(signed.manifest.identity, { ...binding, pubkey: key.pubkey }).status).toBe('proven')
        expect(textOf(signManifest(signed, key, binding))).toBe(textOf(signed))
        expect(textOf(signed).replaceAll(lineEnd, '')).not.toMatch(/[\r\n]/)
      },
    ),
  )
  expect(textOf(signManifest(readManifest('{"n":12345678901234567890}'), key, binding))).toMatch(
    /^{"n":12345678901234567890,"identity"/,
  )
})
