// The paywall for Node's own request and response. They are described by shape, so that this loads anywhere.

import { fromBase64, fromHex, fromText } from '#platform/bytes'
import { type HeaderValue, headersOf, NO_BODY } from '../../foundation/net/fetch.js'
import type { Seller } from './seller.js'
import { NOT_PASSED_ON, SIGNATURE } from './wire.js'

export type NodeRequest = AsyncIterable<Uint8Array> & {
  method?: string
  url?: string
  /** Express keeps the whole path here, where a router is mounted under one. */
  originalUrl?: string
  headers: Record<string, string | string[] | undefined>
  destroy(error: Error): unknown
  emit(event: string, ...args: unknown[]): boolean
}

export type NodeResponse = {
  statusCode: number
  destroyed: boolean
  getHeaders(): Record<string, HeaderValue>
  setHeader(name: string, value: string | string[]): unknown
  removeHeader(name: string): void
  writeHead(status: number): unknown
  write(chunk: Uint8Array, done: () => void): boolean
  end(): unknown
  destroy(): unknown
  once(event: 'close', listener: () => void): unknown
}

export type NodeMiddleware = (request: NodeRequest, response: NodeResponse, next: () => unknown) => Promise<void>

/** A path that starts with two slashes is a path, and no host. */
export const urlOf = ({ headers }: Pick<NodeRequest, 'headers'>, path = '/'): URL =>
  new URL(
    (URL.parse(`http://${headers.host}`)?.origin ?? 'http://localhost') +
      (path.startsWith('/') ? path : (URL.parse(path)?.href.replace(/^\w+:\/\/[^/]*/, '') ?? '/')),
  )

/** Writes a `Response`, as fast as the other side reads. One that fails midway is cut off, so that it can't pass for whole. */
export async function writeResponse({ status, headers, body }: Response, to: NodeResponse): Promise<void> {
  const reader = body?.getReader()
  const closed = new Promise<void>((resolve) => (to.destroyed ? resolve() : to.once('close', resolve)))
  closed.then(() => reader?.cancel()).catch(() => undefined)
  try {
    for (const [name, value] of headers) to.setHeader(name, name === 'set-cookie' ? headers.getSetCookie() : value)
    to.writeHead(status)
    for (let next = await reader?.read(); next && !next.done; next = await reader?.read()) {
      const { value } = next
      await new Promise<void>((resolve) => to.write(value, resolve) && resolve())
    }
    to.end()
  } catch {
    to.destroy()
  }
}

/** Runs the rest of the server, and gives what it writes as a `Response`. The real response is then only `real`'s. */
function capture(response: NodeResponse, next: () => unknown): Promise<Response> {
  return new Promise((resolve, reject) => {
    let sink: ReadableStreamDefaultController<Uint8Array>
    let isOpen = true
    const body = new ReadableStream<Uint8Array>({
      start(controller) {
        sink = controller
      },
      cancel() {
        isOpen = false
      },
    })
    let isStarted = false
    function start(status = response.statusCode, ...rest: unknown[]): NodeResponse {
      if (isStarted) return response
      isStarted = true
      const own = rest.find((one) => typeof one === 'object') ?? {}
      const pairs = Array.isArray(own)
        ? own.flat().flatMap((name, at, all) => (at % 2 ? [] : [[name, all[at + 1]]]))
        : Object.entries(own)
      for (const [name, value] of pairs) response.setHeader(name, value)
      const headers = headersOf(response.getHeaders())
      for (const name of Object.keys(response.getHeaders())) response.removeHeader(name)
      resolve(new Response(NO_BODY.has(status) ? null : body, { status, headers }))
      return response
    }
    function write(...args: unknown[]): boolean {
      const [chunk, encoding] = args
      start()
      const decode =
        { base64: fromBase64, hex: fromHex, latin1: fromLatin1, binary: fromLatin1 }[String(encoding)] ?? fromText
      if (isOpen && chunk && typeof chunk !== 'function')
        sink.enqueue(typeof chunk === 'string' ? decode(chunk) : Uint8Array.from(chunk as Uint8Array))
      for (const done of args) if (typeof done === 'function') queueMicrotask(() => done())
      return true
    }
    function fail(error: unknown): void {
      reject(error)
      if (isOpen) sink.error(error)
      isOpen = false
    }
    Object.assign(response, {
      writeHead: start,
      flushHeaders: () => void start(),
      write,
      end(...args: unknown[]) {
        write(...args)
        if (isOpen) sink.close()
        isOpen = false
        return response
      },
      destroy: (error?: Error) => fail(error ?? new Error('The handler gave up its response.')),
    })
    Promise.resolve().then(next).catch(fail)
  })
}

const fromLatin1 = (text: string): Uint8Array => Uint8Array.from(text, (letter) => letter.charCodeAt(0))

export function nodeMiddleware({ sell }: Seller): NodeMiddleware {
  return async (request, response, next) => {
    const { method = 'GET', headers } = request
    const url = urlOf(request, request.originalUrl ?? request.url)
    const payment = headers[SIGNATURE]?.toString()
    for (const name of NOT_PASSED_ON) delete headers[name]
    const { writeHead, write, end, destroy } = response
    const bound = { writeHead, write, end, destroy, setHeader: response.setHeader, once: response.once }
    const real = Object.create(
      response,
      Object.fromEntries(
        Object.entries(bound).map(([name, call]) => [name, { value: (call as () => void).bind(response) }]),
      ),
    )
    // The handlers after this one read the path as it came, and it is priced with its dots resolved.
    if (/(^|[/\\])(\.|%2e){1,2}([/\\?]|$)/i.test(String(request.url).replace(/\?.*/s, '')))
      return writeResponse(new Response('A path may not have . or .. in it.', { status: 400 }), real)

    const sold = await sell({
      method,
      url,
      payment,
      serve(hash, id) {
        headers['idempotency-key'] ??= id
        const hasBody = Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined
        const emit = request.emit.bind(request)
        let isSeen = false
        if (!hasBody) hash.end()
        // Listening would start the flow, and take the body from the handler.
        else
          request.emit = (event, ...args) => {
            const [chunk] = args
            try {
              if (event === 'data') hash.add(typeof chunk === 'string' ? fromText(chunk) : (chunk as Uint8Array))
            } catch (error) {
              request.destroy(error as Error)
              return false
            }
            isSeen ||= event === 'data'
            if (event === 'end' && isSeen) hash.end()
            return emit(event, ...args)
          }
        return capture(response, next)
      },
      async discardBody(hash) {
        for await (const chunk of request) hash.add(chunk)
        hash.end()
      },
    })
    await (sold ? writeResponse(sold, real) : next())
  }
}
