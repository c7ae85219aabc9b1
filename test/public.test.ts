// What others may build on, held in public.txt. A line may be added there, and never removed.
import { appendFileSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { InMemoryTransport, Client as McpClient } from '@modelcontextprotocol/client'
import { Command } from 'commander'
import { createClient, http, zeroAddress } from 'viem'
import { formatAbiItem, formatAbiParams } from 'viem/utils'
import { expect, test } from 'vitest'
import * as abis from '../ts/abi.js'
import { CATALOG } from '../ts/apps/cli/catalog.js'
import { createMcpServer } from '../ts/apps/mcp/index.js'
import { ChiClient, createSubnet, generateKey } from '../ts/index.js'

const LIST = 'test/public.txt'
const client = createClient({ transport: http('http://127.0.0.1:9') })

/** Types too, so the names come from the text of the index files. */
function exportsOf(path) {
  return [...readFileSync(path, 'utf8').matchAll(/^export (?:type )?(?:\*|\{([^}]*)\}) from '(.*)\.js'/gm)].flatMap(
    ([, names, from]) => (names ? names.match(/\w+(?=\s*(,|$))/g) : exportsOf(join(dirname(path), `${from}.ts`))),
  )
}

const flagsOf = (command, prefix = 'cli') => {
  const name = `${prefix} ${command.name()}`
  return [
    name,
    ...command.options.map(({ long }) => `${name} ${long}`),
    ...command.commands.flatMap((child) => flagsOf(child, name)),
  ]
}

async function toolsOf() {
  const server = createMcpServer({
    client,
    registry: zeroAddress,
    key: generateKey(),
    stateDir: '.',
    taskTools: {},
    budget: { amount: 1n, period: 1 },
    onError: () => undefined,
  })
  const [near, far] = InMemoryTransport.createLinkedPair()
  const mcp = new McpClient({ name: 'list', version: '0' })
  await Promise.all([server.connect(far), mcp.connect(near)])
  const { tools } = await mcp.listTools()
  await mcp.close()
  return tools.flatMap(({ name, inputSchema }) => [
    `tool ${name}`,
    ...Object.keys(inputSchema.properties ?? {}).map((one) => `tool ${name} ${one}`),
  ])
}

async function surface() {
  const { exports } = JSON.parse(readFileSync('package.json', 'utf8'))
  const lines = Object.entries(exports).flatMap(([entry, { types }]) => [
    `entry ${entry}`,
    ...(types
      ? exportsOf(types.replace('./dist/types', 'ts').replace('.d.ts', '.ts')).map((name) => `export ${entry} ${name}`)
      : []),
  ])
  lines.push(...Object.keys(await createSubnet({ client, registry: zeroAddress })).map((name) => `subnet ${name}`))
  lines.push(...Object.getOwnPropertyNames(ChiClient.prototype).map((name) => `ChiClient ${name}`))
  for (const [name, abi] of Object.entries(abis)) {
    for (const item of abi) {
      const indexed = (item.inputs ?? []).flatMap((input, at) => (input.indexed ? [at] : []))
      const signature = item.name ? formatAbiItem(item) : `(${formatAbiParams(item.inputs)})`
      lines.push(
        `${name} ${item.type} ${signature} ${item.stateMutability ?? indexed} ${formatAbiParams(item.outputs)}`.trim(),
      )
    }
  }
  for (const name of Object.values(CATALOG).flatMap(Object.keys)) {
    const command = new Command(name)
    ;(await import(`../ts/apps/cli/commands/${name}.ts`)).define(command)
    lines.push(...flagsOf(command))
  }
  const { paths } = JSON.parse(readFileSync('schemas/openapi.json', 'utf8'))
  for (const [path, methods] of Object.entries(paths))
    lines.push(...Object.keys(methods).map((method) => `route ${method} ${path}`))
  return [...lines, ...(await toolsOf())]
}

test('nothing public is gone, and nothing is public by accident', async () => {
  const [now, listed] = [await surface(), readFileSync(LIST, 'utf8').split('\n').filter(Boolean)]
  const added = now.filter((line) => !listed.includes(line))
  expect(
    listed.filter((line) => !now.includes(line)),
    'These were public, and must stay',
  ).toEqual([])
  if (process.env.ADD_PUBLIC) appendFileSync(LIST, added.map((line) => `${line}\n`).join(''))
  else expect(added, 'To promise these for good, run this test with ADD_PUBLIC=1').toEqual([])
})
