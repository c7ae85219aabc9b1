// What the two HTTP clients have in common.
import type { HttpHeaders, HttpRequest } from '../http.js'

/** What a client reports of one request. `start` is given the way to abort it. */
export type Sink = {
  start(abort: () => void): void
  head(status: number, headers: HttpHeaders): void
  data(chunk: Buffer): void
  end(trailers: HttpHeaders): void
  error(cause: Error): void
}
export type Send = (
  request: { method: string; headers: Record<string, string>; body: HttpRequest['body'] },
  sink: Sink,
) => void
