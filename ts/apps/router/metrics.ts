// Prometheus metrics. Every label comes from a fixed set, so none names a party.

import { createServer } from 'node:http'
import { type Listening, listen } from '../../foundation/platform/node/listen.js'
import type { Context } from './context.js'

/** One answered request. `route` is a name in the API, `twilio` or `other`. */
export type RequestEvent = { route: string; status: number; ms: number }
export type MetricsOptions = { port: number /** The default is 127.0.0.1. */; host?: string }
export type Metrics = Listening & { count(event: RequestEvent): void }

const GAUGES = {
  jobs: ['Deliveries that are not finished.', 'select count(*) from jobs'],
  open_questions: ['Questions that are open.', 'select count(*) from questions'],
  held_bytes: ['Bytes that are queued or unacknowledged.', "select sum(bytes) from held where pair like '% '"],
  relay_spent_wei: [
    'What counts against the relay budget.',
    'select sum(cost::numeric) from relays where forget_at > $1',
  ],
}
const READ_GAUGES = `select ${Object.entries(GAUGES).map(([name, [, query]]) => `coalesce((${query}), 0)::text as ${name}`)}`

function family(name: string, type: string, help: string, samples: Iterable<[string, unknown]>): string {
  const full = `humreg_router_${name}`
  const lines = [...samples].map(([labels, value]) => `${full}${labels} ${value}\n`)
  return `# HELP ${full} ${help}\n# TYPE ${full} ${type}\n${lines.join('')}`
}

export async function startMetrics({ database, report }: Context, { port, host }: MetricsOptions): Promise<Metrics> {
  const [requests, seconds] = [new Map<string, number>(), new Map<string, number>()]

  async function text(): Promise<string> {
    const [row] = (await database.sql<Record<string, string>>(READ_GAUGES, [Date.now()]).catch(report)) ?? []
    return [
      family('requests_total', 'counter', 'Requests that were answered.', requests),
      family('request_seconds_total', 'counter', 'Time spent on them, with long polls.', seconds),
      family('database_up', 'gauge', 'Whether the database can be read.', [['', row ? 1 : 0]]),
      ...Object.entries(GAUGES).map(([name, [help]]) =>
        row ? family(name, 'gauge', String(help), [['', row[name]]]) : '',
      ),
    ].join('')
  }

  const server = createServer(async (request, response) => {
    if (request.url?.split('?')[0] !== '/metrics') response.writeHead(404).end('The metrics are at /metrics.\n')
    else response.setHeader('content-type', 'text/plain; version=0.0.4; charset=utf-8').end(await text())
  })
  return {
    ...(await listen(server, port, host)),
    count({ route, status, ms }) {
      const labels = `{route="${route}",status="${status}"}`
      requests.set(labels, (requests.get(labels) ?? 0) + 1)
      seconds.set(labels, (seconds.get(labels) ?? 0) + ms / 1000)
    },
  }
}
