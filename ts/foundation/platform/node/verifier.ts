// Checks ed25519 signatures on a second thread, in batches. Node's own asynchronous `verify` costs the main thread
// half as much as the check does, and its four threads crowd that one out.
import type { Worker } from 'node:worker_threads'
import { ed25519Verify } from './crypto.js'

type Job = { parts: Parameters<typeof ed25519Verify>; resolve(isValid: boolean): void; reject(error: unknown): void }

/** The twin of `ed25519Verify`. It is text, so that no bundler has a file to find. */
const PROGRAM = `
const { verify } = require('node:crypto')
const { parentPort } = require('node:worker_threads')
parentPort.on('message', (jobs) => parentPort.postMessage(jobs.map(([x, message, signature]) => {
  const key = { kty: 'OKP', crv: 'Ed25519', x }
  return verify(null, Buffer.from(message, 'base64url'), { key, format: 'jwk' }, Buffer.from(signature, 'base64url'))
})))`
/** A thread takes about as long to start as this many checks. */
const WORTH_STARTING = 200
const BATCH = 16

let calls = 0
let worker: Worker | undefined
let waiting: Job[] = []
/** In the order in which the thread answers. */
const sent: Job[][] = []

function checkHere(jobs: Job[]): void {
  for (const { parts, resolve, reject } of jobs) {
    try {
      resolve(ed25519Verify(...parts))
    } catch (error) {
      reject(error)
    }
  }
}

/** Where there can be no thread, or once it has ended, the checks are made here. */
function start(): void {
  const threads = process.getBuiltinModule('node:worker_threads')
  if (process.getBuiltinModule('node:os').availableParallelism() < 2) return
  const started = new threads.Worker(PROGRAM, { eval: true, execArgv: [], env: {} })
  started.on('online', () => {
    worker = started
  })
  started.on('message', (verdicts: boolean[]) => {
    for (const [index, { resolve }] of (sent.shift() ?? []).entries()) resolve(verdicts[index] === true)
    if (sent.length === 0) started.unref()
  })
  started.on('error', () => undefined)
  started.on('exit', () => {
    worker = undefined
    checkHere(sent.splice(0).flat())
  })
  started.unref()
}

function flush(): void {
  const jobs = waiting
  waiting = []
  // A lone check would spend longer on its way.
  if (!worker || jobs.length < 2) checkHere(jobs)
  else {
    worker.postMessage(jobs.map(({ parts }) => parts.map((part) => Buffer.from(part).toString('base64url'))))
    worker.ref()
    sent.push(jobs)
  }
}

export function ed25519VerifyAside(...parts: Job['parts']): Promise<boolean> {
  if (++calls === WORTH_STARTING)
    Promise.resolve()
      .then(start)
      .catch(() => undefined)
  return new Promise((resolve, reject) => {
    waiting.push({ parts, resolve, reject })
    if (!worker || waiting.length >= BATCH) flush()
    else if (waiting.length === 1) setImmediate(flush)
  })
}
