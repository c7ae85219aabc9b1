import fc from 'fast-check'
import { expect, test } from 'vitest'
import { manifestTest } from '../../../../ts/domains/registry/discovery/filter.js'
import { summarizeManifest } from '../../../../ts/index.js'

const skill = { id: 'brew', name: 'Brew tea', tags: ['kitchen'] }
const meta = { 'io.modelcontextprotocol.registry/publisher-provided': { vendor: { image: { tools: ['brew'] } } } }

test.for([
  ['an A2A card', { capabilities: { streaming: true }, skills: [skill] }],
  ['a registration file', { services: [{ name: 'MCP', mcpTools: ['brew'] }] }],
  ['an older one', { endpoints: [{ name: 'A2A', a2aSkills: ['brew'] }] }],
  ['services as a map', { services: { mcp: { capabilities: { tools: ['brew'] } } } }],
  ['server.json', { _meta: meta }],
  ["a registry's answer", { server: { _meta: meta } }],
  ['a server card', { capabilities: { tools: { listChanged: true } }, tools: [{ name: 'brew', title: 'Tea' }] }],
  ['a tools/list answer', { jsonrpc: '2.0', result: { tools: [{ name: 'brew' }] } }],
  ['strings', { tools: ['brew'] }],
  ['a map', { tools: { brew: { description: 'Makes tea' } } }],
  ['a map of descriptions', { tools: { brew: 'Makes tea' } }],
  ['function declarations', { tools: [{ type: 'function', function: { name: 'brew' } }] }],
])('%s is summarised and found', ([, manifest]) => {
  expect(summarizeManifest(manifest).tools).toEqual(['brew'])
  for (const filter of [{ tool: 'BREW' }, { text: 'brew' }]) expect(manifestTest(filter)(manifest)).toBe(true)
})

test('titles and tags are found, and a mention is not', () => {
  const card = { version: '1.0', serverInfo: { name: 'pot', title: 'Tea Pot', version: '2.1' }, skills: [skill] }
  expect(summarizeManifest(card)).toMatchObject({ name: 'pot', version: '2.1', capabilities: ['kitchen'] })
  expect(manifestTest({ name: 'tea p', tool: 'brew tea', capability: 'kitchen' })(card)).toBe(true)
  const other = { description: 'brew', tools: [{ name: 'x', inputSchema: { tools: ['brew'] } }] }
  expect(manifestTest({ tool: 'brew' })(other)).toBe(false)
  expect(summarizeManifest({ hive: 'fs', roles: ['forager'] })).toMatchObject({ name: 'fs', capabilities: ['forager'] })
  expect(summarizeManifest({ tools: ['dynamic'] }).tools).toEqual([])
})

test('whatever the fields hold, the summary is text', () => {
  const field = fc.constantFrom('skills', 'services', '_meta', 'server', 'serverInfo', 'capabilities', 'tools', 'name')
  const manifests = fc.dictionary(field, fc.oneof(fc.jsonValue(), fc.dictionary(field, fc.jsonValue())))
  fc.assert(
    fc.property(manifests, (manifest) =>
      Object.values(summarizeManifest(manifest))
        .flat()
        .every((value) => value === undefined || typeof value === 'string'),
    ),
  )
})
