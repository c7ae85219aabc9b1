import { getAddress } from 'viem'
import { hexSchema } from '../json/schema.js'

/** An address in one of our own formats. The result is checksummed. */
export const addressSchema = hexSchema(20).transform((text) => getAddress(text))
