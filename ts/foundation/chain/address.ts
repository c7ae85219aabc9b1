import { type Address, getAddress, isAddress } from 'viem'
import { InputError } from '../errors.js'

const MAX_REMEMBERED = 4096
const checksums = new Map<string, Address>()

/** viem's `getAddress`, for hot paths: its own memory is reordered on every hit. */
export function checksummed(text: string): Address {
  let address = checksums.get(text)
  if (address) return address
  address = getAddress(text)
  if (checksums.size >= MAX_REMEMBERED) checksums.clear()
  checksums.set(text, address)
  return address
}

/** A checksummed address. The text is never quoted back, as it might be a private key in the wrong place. */
export function parseAddress(text: string, what: string): Address {
  const trimmed = text.trim()
  const digits = /^(?:0x)?([0-9a-f]{40})$/i.exec(trimmed)?.[1]
  if (!digits) {
    throw new InputError(
      'BAD_ADDRESS',
      `${what} is not an address (it has ${trimmed.length} characters). Give 0x and 40 hex digits.`,
    )
  }
  if (digits !== digits.toUpperCase() && !isAddress(`0x${digits}`)) {
    throw new InputError(
      'BAD_ADDRESS',
      `${what} fails its checksum, so it probably has a typo. Copy the address again.`,
    )
  }
  return getAddress(`0x${digits}`)
}
