// Some hosts, such as Gemini's, refuse a parameter that has no type or a list of types. They take a choice of types.
import type { StandardSchemaWithJSON } from '@modelcontextprotocol/server'
import type * as z from 'zod'
import { isObject } from '../../foundation/json/parse.js'

type Schema = Record<string, unknown>

const NOT_LISTS: Schema[] = ['string', 'number', 'boolean', 'object', 'null'].map((type) => ({ type }))

/** Any JSON value. A list must name the type of its items, so lists are spelled out to a fixed depth. */
const anyValue = (depth = 3): Schema => ({
  anyOf: depth === 0 ? NOT_LISTS : [...NOT_LISTS, { type: 'array', items: anyValue(depth - 1) }],
})

function plain(given: unknown): Schema {
  const schema: Schema = isObject(given) ? { ...given } : {}
  const { type, properties, items, anyOf, additionalProperties: others } = schema
  if (isObject(properties))
    schema.properties = Object.fromEntries(Object.entries(properties).map(([name, one]) => [name, plain(one)]))
  if (items !== undefined) schema.items = plain(items)
  if (Array.isArray(anyOf)) schema.anyOf = anyOf.map(plain)
  if (isObject(others) && Object.keys(others).length === 0) {
    // These say no more than that it is an object.
    delete schema.additionalProperties
    delete schema.propertyNames
  }
  if (Array.isArray(type)) {
    delete schema.type
    schema.anyOf = type.map((one) => ({ type: one }))
  }
  return schema.type || schema.anyOf || schema.oneOf ? schema : { ...schema, ...anyValue() }
}

/** It accepts what `input` accepts. Only the JSON Schema that hosts are shown differs. */
export function withPlainTypes(input: z.ZodType): StandardSchemaWithJSON {
  const standard = input['~standard']
  const { jsonSchema } = standard
  return {
    '~standard': { ...standard, jsonSchema: { ...jsonSchema, input: (options) => plain(jsonSchema.input(options)) } },
  }
}
