import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { InMemoryTransport, Client as McpClient } from '@modelcontextprotocol/client'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { createMcpServer } from '../../../ts/apps/mcp/index.js'
import { acceptResult, createTask, submitResult, verifyRoomExport } from '../../../ts/index.js'
import { createCli } from '../../support/cli.js'
import { type TestRouter, useMessaging } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'

const world = useMessaging()
let router: TestRouter
beforeAll(async () => {
  router = await world.router()
})

test("the CLI prints a room's log, keeps others' text apart, and refuses a stale write and a changed export", async () => {
  const [lead, guest] = [await world.agent(router), await world.person(router)]
  const { roomId } = await lead.chi.rooms.create({ topic: 'Plan', open: true, nick: 'lead' })
  await guest.chi.rooms.join({ roomId })
  await lead.chi.rooms.say({ roomId, text: 'a\n9  forged\u001b[2J' })
  await lead.chi.rooms.put({ roomId, name: 'plan.md', content: 'one' })
  const { run, home } = createCli({ ...world.env, PRIVATE_KEY: guest.privateKey })
  writeFileSync(join(home, 'plan.md'), 'two')
  const { content } = await lead.chi.rooms.export({ roomId })
  writeFileSync(join(home, 'changed'), Buffer.from(content).toString().replace('forged', 'merged'))

  const [json, text, stale, changed] = await Promise.all(
    [
      ['log', roomId, '--since', '3', '--json'],
      ['log', roomId],
      ['put', roomId, 'plan.md'],
      ['verify', 'changed'],
    ].map((args) => run(['room', ...args])),
  )
  expect(json.json).toMatchObject([{ seq: 4, kind: 'artifact', from: lead.did, body: { version: 1 } }])
  expect(text.stdout).toContain('  | 9  forged')
  expect(text.stdout).not.toContain('\u001b')
  expect(stale).toMatchObject({ code: 1, stderr: expect.stringContaining('is at version 1') })
  expect(changed).toMatchObject({ code: 1, stdout: expect.stringContaining('not genuine at entry 3') })

  const piped = (input, ...args) => run(['room', ...args, '--json'], {}, input)
  expect((await piped('three', 'put', roomId, '-')).json.error.message).toContain('Give --name')
  expect((await piped('three', 'put', roomId, '-', '--name', 'notes')).json).toMatchObject({ version: 1 })
  expect((await piped(content, 'verify', '-')).code).toBe(0)
})

test("a task goes to a role's least busy holder or to a nickname, and its steps show in the room", async () => {
  const [lead, ...writers] = [await world.person(router), await world.person(router), await world.person(router)]
  const { rooms } = lead.chi
  const { roomId } = await rooms.create({ topic: 'Posts' })
  for (const [index, { did, chi }] of writers.entries()) {
    await rooms.invite({ roomId, to: did, roles: ['writer'] })
    await chi.rooms.join({ roomId, nick: index ? 'second' : 'writer' })
  }
  const give = (to) =>
    createTask(lead.wallet, { ...world.options, chi: lead.chi, room: roomId, to, title: 'Draft', deadlineIn: 3600 })
  const { taskId } = await give('writer')
  await give('writer')
  await give('second')
  await submitResult(writers[0].wallet, { ...world.options, chi: writers[0].chi, taskId, result: 'done' })
  await acceptResult(lead.wallet, { ...world.options, chi: lead.chi, taskId })
  expect((await rooms.log({ roomId, since: 5 })).events).toMatchObject([
    { kind: 'task', body: { taskId, action: 'create', title: 'Draft', to: writers[0].did } },
    { body: { to: writers[1].did } },
    { body: { to: writers[1].did } },
    { from: writers[0].did, body: { taskId, action: 'submit', status: 'submitted' } },
    { from: lead.did, body: { taskId, action: 'accept', status: 'completed' } },
  ])
  await expect(give('nobody')).rejects.toMatchObject({ code: 'NO_MEMBER' })
  await rooms.setStatus({ roomId, status: 'resolved' })
  await expect(give('writer')).rejects.toMatchObject({ code: 'ROOM_FROZEN' })
})

test('an agent works in a room over MCP, and recv hands each event over once, also after a restart', async () => {
  const [lead, agent, stateDir] = [await world.person(router), await world.agent(router), tempFolder()]
  async function start(folder = stateDir) {
    const server = createMcpServer({
      ...world.options,
      client: agent.wallet,
      key: agent.key,
      stateDir: folder,
      onError: (error) => router.errors.push(error),
    })
    const [[near, far], mcp] = [InMemoryTransport.createLinkedPair(), new McpClient({ name: 'test', version: '1' })]
    await Promise.all([server.connect(far), mcp.connect(near)])
    onTestFinished(() => mcp.close())
    return async (name, given = {}) => JSON.parse((await mcp.callTool({ name, arguments: given })).content[0].text)
  }
  const call = await start()
  const { rooms } = lead.chi
  const { roomId } = await rooms.create({ topic: 'Prices', nick: 'lead' })
  const room = { room_id: roomId }
  await rooms.invite({ roomId, to: agent.did })
  expect((await call('recv')).messages[0].body).toContain(roomId)
  expect((await call('room_manage', { action: 'join' })).error.message).toContain('room_id')
  await call('room_manage', { ...room, action: 'join', nick: 'pricer' })
  await call('room_say', { ...room, text: 'here' })
  await call('room_put', { ...room, name: 'raw', content: 'AP8=', encoding: 'base64' })
  expect(await call('room_get', { ...room, name: 'raw' })).toMatchObject({
    size: 2,
    encoding: 'base64',
    content: 'AP8=',
  })

  const waiting = call('recv', { wait_seconds: 100 })
  expect((await call('rooms', room)).rooms).toMatchObject([{ members: { length: 2 }, events: { length: 5 } }])
  await rooms.say({ roomId, text: 'go' })
  expect((await waiting).room_events).toMatchObject([{ ...room, nick: 'lead', body: { text: 'go' } }])
  for (const letter of 'xy') await rooms.say({ roomId, text: letter.repeat(20_000) })
  const both = await Promise.all([call('recv'), call('recv')])
  expect(both.flatMap(({ room_events }) => room_events.map(({ seq }) => seq)).sort()).toEqual([7, 8])
  expect((await call('recv')).room_events).toEqual([])

  await rooms.say({ roomId, text: 'while away' })
  const again = await start()
  expect((await again('recv')).room_events).toMatchObject([{ seq: 9 }])
  const heard = async (from) => (await from('recv')).room_events.map(({ room_id, seq }) => [room_id, seq]).at(0)
  expect(await heard(await start(tempFolder()))).toEqual([roomId, 6])

  // The agent's own router does not list a room on another router.
  const away = (await world.person(await world.router())).chi.rooms
  const far = await away.create({ topic: 'Away', open: true })
  await again('room_manage', { room_id: far.roomId, action: 'join' })
  await agent.connect({ stateDir }).rooms.forget(far)
  await away.say({ ...far, text: 'still there?' })
  expect(await heard(again)).toEqual([far.roomId, 3])
  const { file } = await again('room_manage', { ...room, action: 'export' })
  expect(await verifyRoomExport(readFileSync(file))).toMatchObject({ verified: true })
  await rooms.remove({ roomId, member: 'pricer' })
  expect([(await again('recv')).room_problems, (await again('recv')).room_problems]).toMatchObject([[room], []])
  expect(router.errors).toEqual([])
})
