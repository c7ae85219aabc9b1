import { hexSchema } from '../json/schema.js'
import { checksummed } from './address.js'

/** An address in one of our own formats. The result is checksummed. */
export const addressSchema = hexSchema(20).transform((text) => checksummed(text))
