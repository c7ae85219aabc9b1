import { createHash, randomBytes } from 'node:crypto'
import { mkdirSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { ed25519 } from '@noble/curves/ed25519.js'
import { tempFolder } from './temp.js'

const hidOf = (pubkey) => `bee_${createHash('sha256').update(pubkey).digest('hex')}`

/** How each wire spells a piece of the reply, a piece that is none, and the end. */
const SPELLINGS = {
  delta: {
    text: (delta) => ({ chi: 'chunk', chunkType: 'text_delta', blockIdx: 0, delta }),
    others: ['reasoning_delta', 'tool_input_delta'].map((chunkType) => ({ chi: 'chunk', chunkType, delta: 'hmm' })),
    end: (finishReason = 'success') => ({ chi: 'finish', finishReason }),
  },
  part: {
    text: (text) => ({ chi: 'chunk', part: { type: 'text', text } }),
    others: [{ chi: 'chunk', part: { type: 'reasoning', text: 'hmm' } }],
    end: (finishReason) => ({ chi: 'finish', finishReason }),
  },
  unfurl: {
    text: (text) => ({ chi: 'unfurl', petal: 1, kind: 'text', text }),
    others: [{ chi: 'unfurl', petal: 0, kind: 'sepal', text: 'hmm' }],
    end: (reason = 'stop') => ({ chi: 'wilt', reason }),
  },
}

/**
 * A humd in a state folder of its own. `delta` is wire 0.7 as hum 0.31.18 was seen to speak it, `part` as its
 * documents have it, and `unfurl` is wire 0.8 by its documents. What the worker does depends on the prompt.
 */
export async function startHumd(spelling = 'delta', { models = ['claude-haiku-4-5'], socket = '' } = {}) {
  const stateDir = join(tempFolder(), 'hum')
  for (const name of ['bees', 'bees.d']) mkdirSync(join(stateDir, name), { recursive: true })
  const [signed, say] = [spelling === 'unfurl', SPELLINGS[spelling]]
  const [frames, held, entered, admitted, connections] = [[], [], new Map(), new Map(), new Set()]

  function admits({ hid, hive, role, pubkey = '', signedAt, signature }) {
    const [key, message] = [Buffer.from(pubkey, 'hex'), Buffer.from(`hum-bee-socket-v1:${hid}:${signedAt}`)]
    const isFresh = Math.abs(Date.now() - signedAt) < 60_000
    if (hid !== hidOf(key) || entered.get(hid) !== `${hive} ${role}` || !isFresh) return false
    return ed25519.verify(Buffer.from(signature, 'hex'), message, key)
  }

  const server = createServer((connection) => {
    connections.add(connection.on('error', () => undefined))
    const write = (frame) => {
      // Cut inside a character, as a socket may do.
      const bytes = Buffer.from(`${JSON.stringify({ rid: 'r', ...frame })}\n`)
      for (const part of [bytes.subarray(0, -6), bytes.subarray(-6)]) connection.write(part)
    }
    const breathe = (state, more = {}) =>
      write({ chi: 'breath', ...(signed ? { sigils: state, ...more } : { sessions: state, protoVersion: '0.7.0' }) })

    function hello(frame) {
      connection.write('not json\n')
      if (signed && !admits(frame)) {
        write({ chi: 'echo', ok: false, rid: frame.rid, error: 'bee not entered' })
        return connection.end()
      }
      if (signed) admitted.get(frame.hid)?.destroy()
      admitted.set(frame.hid ?? connection, connection)
      breathe({}, { models: models.map((id) => ({ id, hive: 'claude-cli' })) })
    }

    async function prompt({ sid, text, modelId = 'sonnet' }) {
      if (!models.includes(modelId))
        return write({ chi: 'error', sid, message: `no worker bee advertises model '${modelId}'` })
      if (text === 'die') return connection.destroy()
      if (text === 'slow') await new Promise((resolve) => held.push(resolve))
      if (text === 'decline')
        return [{ chi: 'unfurl', kind: 'thorn', text: 'No.' }, say.end()].map((frame) => write({ sid, ...frame }))
      if (text === 'tool') {
        write({ chi: 'permission-ask', sid: 'other', callId: "another's" })
        write({ chi: 'permission-ask', sid, callId: 'call' })
        await new Promise((resolve) => held.push(resolve))
      }
      write({ ...say.text("another's"), sid: 'other' })
      const pieces = text === 'think' ? [] : ['You said ', text].map(say.text)
      const end = say.end(text === 'break' ? 'error_during_execution' : undefined)
      for (const frame of [...say.others, ...pieces, end]) write({ sid, ...frame })
    }

    breathe([])
    createInterface({ input: connection })
      .on('error', () => undefined)
      .on('line', (line) => {
        const frame = frames[frames.push(JSON.parse(line)) - 1]
        const ok = frame.text !== 'refuse' && (frame.chi === 'hello' || [...admitted.values()].includes(connection))
        write({ chi: 'echo', ok, rid: frame.rid, error: ok ? undefined : 'not taken' })
        if (ok) ({ hello, prompt, 'release-permit': () => held.pop()() })[frame.chi]?.(frame)
      })
  })
  const path = socket || join(stateDir, 'thrum.sock')
  await new Promise((resolve) => server.listen(path, resolve))

  return {
    socket: path,
    stateDir,
    frames,
    /** Calling one lets a `slow` prompt finish. */
    held,
    prompts: () => frames.filter(({ chi }) => chi === 'prompt').map(({ text }) => text),

    /** What `hum bee enter` does. */
    enter(hive, label, role = 'forager') {
      const seed = randomBytes(32)
      const pubkey = Buffer.from(ed25519.getPublicKey(seed))
      const [hid, entry] = [hidOf(pubkey), { hive, pubkey: pubkey.toString('hex'), label, role }]
      writeFileSync(join(stateDir, 'bees', `${hid}.key`), seed)
      writeFileSync(join(stateDir, 'bees.d', `${hid}.json`), JSON.stringify(entry))
      entered.set(hid, `${hive} ${role}`)
      return hid
    },

    stop() {
      for (const connection of connections) connection.destroy()
      return new Promise((resolve) => server.close(resolve))
    },
  }
}
