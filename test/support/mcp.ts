import { join } from 'node:path'
import { Client } from '@modelcontextprotocol/client'
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio'
import { expect, onTestFinished } from 'vitest'
import { advertise, createKeyFile, setName } from '../../ts/index.js'
import { CLI } from './cli.js'
import { ANYONE } from './messaging.js'
import { tempFolder } from './temp.js'

export async function connect({ command = process.execPath, args, env }) {
  const client = new Client({ name: 'test', version: '1' })
  await client.connect(new StdioClientTransport({ command, args, env, cwd: tempFolder(), stderr: 'ignore' }))
  onTestFinished(() => client.close())
  // The client checks each result against the schemas that it has listed.
  const { tools } = await client.listTools()
  async function call(name, given = {}, options = undefined) {
    const { isError, content, structuredContent } = await client.callTool({ name, arguments: given }, options)
    if (isError) return { failed: content[0].text }
    expect(JSON.parse(content[0].text)).toEqual(structuredContent)
    return structuredContent
  }
  return { tools, call, close: () => client.close() }
}

/** A named agent with an operator of its own. `start` runs its MCP server. */
export async function newMcpAgent(world, name, router, rules = ANYONE, manifest = {}) {
  const [home, operator] = [tempFolder(), await world.person(router)]
  const key = await createKeyFile(join(home, '.local/state/hum/humd.key'))
  await advertise(operator.wallet, { ...world.options, key, manifest: { name, ...manifest }, sign: true })
  await setName(operator.wallet, { ...world.options, humdId: key.pubkey, name })
  const start = (args = [], env = {}) =>
    connect({ args: [CLI, 'mcp', ...args], env: { ...world.env, HOME: home, PRIVATE_KEY: '', ...env } })
  return { ...(await world.party(operator.wallet, key.did, key, router, rules)), home, operator, start }
}
