import type { Extensions } from '../wire/extensions.js'

/** x402's `bazaar` extension, by which a facilitator lists a route. A proxy knows no more of the input than its method. */
export function bazaarExtension({ method }: { method: string }): Extensions {
  const input = /^(POST|PUT|PATCH)$/.test(method)
    ? { type: 'http', method, bodyType: 'json', body: {} }
    : { type: 'http', method, queryParams: {} }
  const schema = {
    type: 'object',
    properties: { input: { type: 'object', required: ['type', 'method'] } },
    required: ['input'],
  }
  return { bazaar: { info: { input }, schema } }
}
