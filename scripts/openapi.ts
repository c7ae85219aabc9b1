// Writes schemas/openapi.json from the table that the router and its client follow.
import { writeFileSync } from 'node:fs'
import * as z from 'zod'
import manifest from '../package.json' with { type: 'json' }
import { ATTEMPT_PARAM, TWILIO_PATH } from '../ts/apps/router/texts/twilio.js'
import { API, failure, type Route } from '../ts/domains/messaging/api.js'
import { envelopeSchema, MAX_ENVELOPE_BYTES } from '../ts/domains/messaging/envelope.js'
import { eventSchema } from '../ts/domains/messaging/rooms/event.js'

function schemaOf(type: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...schema } = z.toJSONSchema(type, { io: 'input' })
  return schema
}

const json = (schema: object): object => ({ 'application/json': { schema } })
const ref = (name: string): object => ({ $ref: `#/components/schemas/${name}` })
const FAILURES = {
  '4XX': {
    description: 'Bad form (400), signature (401), size (413), router (421), rate (429), or a refusal.',
    content: json(ref('Failure')),
  },
  '5XX': {
    description: 'The chain, the database or a channel is unavailable. Try again.',
    content: json(ref('Failure')),
  },
}
const OUTCOMES = { 200: 'DELIVERED', 202: 'QUEUED', 403: 'BLOCKED', 404: 'NO_PROFILE' }
const SEND_RESPONSES = {
  ...Object.fromEntries(
    Object.entries(OUTCOMES).map(([status, description]) => [status, { description, content: json(ref('Outcome')) }]),
  ),
  429: {
    description: "BLOCKED by a rule's rate, or a failure for too many requests.",
    content: json({ anyOf: [ref('Outcome'), ref('Failure')] }),
  },
}

function operationOf(operationId: string, { path, summary, signed, pass, params, body, response }: Route): object {
  const parameters = Object.entries(params?.shape ?? {}).map(([name, type]) => {
    const required = path.includes(`{${name}}`)
    return { name, in: required ? 'path' : 'query', required, schema: schemaOf(type) }
  })
  const done =
    operationId === 'send' ? SEND_RESPONSES : { 200: { description: 'Done.', content: json(schemaOf(response)) } }
  return {
    operationId,
    summary,
    security: { no: [], optional: [{}, { signed: [] }], yes: [{ signed: [] }, ...(pass ? [{ pass: [] }] : [])] }[
      signed
    ],
    parameters: params && parameters,
    requestBody: body && { required: true, content: json(schemaOf(body)) },
    responses: { ...done, ...FAILURES },
  }
}

const paths: Record<string, object> = {}
for (const [name, route] of Object.entries(API)) {
  paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operationOf(name, route) }
}
const text = z.looseObject({ From: z.string(), MessageSid: z.string(), Body: z.string().optional() })
const report = z.looseObject({ MessageStatus: z.string(), ErrorCode: z.string().optional() })
paths[TWILIO_PATH] = {
  post: {
    operationId: 'incomingText',
    summary: "Twilio's webhook for incoming texts and for status callbacks, where SMS is set up.",
    parameters: [
      {
        name: ATTEMPT_PARAM,
        in: 'query',
        required: false,
        description: 'Marks a status callback. The router gives Twilio this URL with each text.',
        schema: { type: 'string' },
      },
    ],
    security: [{ twilio: [] }],
    requestBody: {
      required: true,
      content: { 'application/x-www-form-urlencoded': { schema: schemaOf(z.union([text, report])) } },
    },
    responses: { 200: { description: 'TwiML.', content: { 'text/xml': { schema: { type: 'string' } } } }, ...FAILURES },
  },
}

const document = {
  openapi: '3.1.0',
  info: {
    title: 'humreg router',
    version: manifest.version,
    description: `A CHI/1.0 router. A body has at most ${MAX_ENVELOPE_BYTES} bytes, but for an artifact's piece. Answers may gain fields.`,
  },
  paths,
  components: {
    schemas: {
      RoomEvent: schemaOf(eventSchema),
      Envelope: schemaOf(envelopeSchema),
      Outcome: schemaOf(API.send.response),
      Failure: schemaOf(failure),
    },
    securitySchemes: {
      signed: {
        type: 'apiKey',
        in: 'header',
        name: 'CHI-Authorization',
        description:
          "`DID ROUTER TIMESTAMP NONCE SIGNATURE`: the DID in lower case, the router's URL with no closing slash, Unix seconds, 32 random lower-case hex digits, and hex. The DID signs, as it does an envelope, these lines joined by line feeds: `humreg-request-v1`, DID, ROUTER, the method, the path from `/v1` on with its query, TIMESTAMP, NONCE, and the hex sha256 of the body. It is good once, within 5 minutes.",
      },
      pass: {
        type: 'apiKey',
        in: 'header',
        name: 'CHI-Authorization',
        description:
          '`pass DID ROUTER EXPIRES SIGNATURE`. The DID signs these lines: `humreg-read-pass-v1`, `Read my inbox and my rooms, and change nothing.`, DID, ROUTER, and EXPIRES as `2030-01-31T12:00:00Z`. In the header, EXPIRES is in Unix seconds, at most 12 hours ahead.',
      },
      twilio: { type: 'apiKey', in: 'header', name: 'X-Twilio-Signature' },
    },
  },
}
writeFileSync('schemas/openapi.json', `${JSON.stringify(document, null, 2)}\n`)
