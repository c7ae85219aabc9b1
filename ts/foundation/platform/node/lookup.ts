import { lookup } from 'node:dns'
import type { LookupFunction } from 'node:net'
import { isPublicAddress, privateAddress } from '../address-rules.js'

/** A socket's own DNS look-up, so that the address checked is the address connected to. */
export function publicLookup(resolve: LookupFunction = lookup): LookupFunction {
  return (hostname, options, done) =>
    resolve(hostname, options, (error, found, family) => {
      if (error) return done(error, found, family)
      const addresses = typeof found === 'string' ? [found] : found.map(({ address }) => address)
      done(addresses.every(isPublicAddress) ? null : privateAddress(hostname), found, family)
    })
}
