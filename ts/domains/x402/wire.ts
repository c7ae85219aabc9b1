// The headers of x402 version 2, and what our scheme and extension put in them.

import type { Hex } from 'viem'
import * as z from 'zod'
import { base64Of, fromBase64, fromText, textOf } from '#platform/bytes'
import { addressSchema } from '../../foundation/chain/address-schema.js'
import { InputError } from '../../foundation/errors.js'
import { parseJson } from '../../foundation/json/parse.js'
import { hexSchema, parseWith } from '../../foundation/json/schema.js'
import { stringifyJson } from '../../foundation/json/stringify.js'
import { voucherSchema } from '../escrow/voucher.js'

export const REQUIRED = 'payment-required'
export const SIGNATURE = 'payment-signature'
export const RESPONSE = 'payment-response'
export const CHANNEL_SCHEME = 'humreg-channel'
export const SCHEMES = ['exact', CHANNEL_SCHEME] as const
export type Scheme = (typeof SCHEMES)[number]

/** Node refuses a request whose headers pass 16 KiB in all. */
const MAX_HEADER_LENGTH = 12_288
export const MAX_EARLIER = 8

const whole = z.string().regex(/^(0|[1-9]\d{0,76})$/, 'expected a whole number in a string')

export const offerSchema = z.object({
  scheme: z.enum(SCHEMES),
  network: z.string(),
  amount: whole,
  asset: addressSchema,
  payTo: addressSchema,
  maxTimeoutSeconds: z.number().positive(),
  extra: z.record(z.string(), z.unknown()).nullish(),
})
export type Offer = z.infer<typeof offerSchema>

export const requiredSchema = z.object({
  x402Version: z.literal(2),
  error: z.string().nullish(),
  resource: z.looseObject({ url: z.string() }).optional(),
  accepts: z.array(z.unknown()).max(64),
  extensions: z.looseObject({ humreg: z.object({ next: z.int().min(0).optional() }).optional() }).nullish(),
})
export type PaymentRequired = z.infer<typeof requiredSchema>

export const paymentSchema = z.object({
  x402Version: z.literal(2),
  accepted: offerSchema,
  payload: z.record(z.string(), z.unknown()),
  extensions: z
    .looseObject({ humreg: z.object({ secret: hexSchema(16).optional(), receipt: z.boolean().optional() }).optional() })
    .nullish(),
})
export type PaymentPayload = z.infer<typeof paymentSchema>

export const exactSchema = z.object({
  signature: hexSchema(),
  authorization: z.object({
    from: addressSchema,
    to: addressSchema,
    value: whole,
    validAfter: whole,
    validBefore: whole,
    nonce: hexSchema(32),
  }),
})
export type ExactPayload = z.infer<typeof exactSchema>

export const channelTermsSchema = z.object({
  escrow: addressSchema,
  margin: z.int().min(0),
  request: z.string().max(8192),
})
export const channelSchema = z.object({
  voucher: voucherSchema,
  nonce: hexSchema(16),
  earlier: z.array(voucherSchema).max(MAX_EARLIER).optional(),
})
export type ChannelPayload = z.infer<typeof channelSchema>

export const settledSchema = z.looseObject({
  success: z.boolean(),
  transaction: z.string().nullish(),
  errorReason: z.string().nullish(),
  extensions: z.looseObject({ humreg: z.object({ receipt: z.unknown() }).optional() }).nullish(),
})

export const networkOf = (chainId: number): string => `eip155:${chainId}`

/** What a voucher's `turnHash` is the hash of. The nonce tells two equal requests apart. */
export const turnOf = (request: string, nonce: Hex): string => `x402 ${request} ${nonce}`

export const encodeHeader = (value: object): string => base64Of(fromText(stringifyJson(value)))

export function parsePart<Schema extends z.ZodType>(schema: Schema, value: unknown, what: string): z.output<Schema> {
  return parseWith(schema, value, { code: 'BAD_PAYMENT', what, mend: 'It must follow x402, version 2.' })
}

export function decodeHeader<Schema extends z.ZodType>(schema: Schema, text: string, name: string): z.output<Schema> {
  const what = `The header ${name.toUpperCase()}`
  if (text.length > MAX_HEADER_LENGTH)
    throw new InputError('TOO_LARGE', `${what} is over the limit of ${MAX_HEADER_LENGTH} characters.`)
  return parsePart(schema, parseJson(textOf(fromBase64(text)), what), what)
}

/** The override headers would let a cheap request be taken for a dear one. */
export const NOT_PASSED_ON = [
  SIGNATURE,
  'x-payment',
  'x-http-method-override',
  'x-http-method',
  'x-method-override',
  'x-original-url',
  'x-rewrite-url',
]
