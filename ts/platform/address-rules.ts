import { lookup } from 'node:dns'
import { isIP, type LookupFunction } from 'node:net'
import ipaddr from 'ipaddr.js'
import { RefusedError } from '../errors.js'
import { excerpt } from '../text/printable.js'

const MEND = 'If you trust it, give --allow-private.'
const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3')

/** Whether an IP address is an ordinary one on the public internet. Tunnelled forms, which can hide a private one, are not. */
export function isPublicAddress(text: string): boolean {
  const address = ipaddr.process(text)
  return address.range() === 'unicast' && (address.kind() === 'ipv4' || address.match(GLOBAL_IPV6))
}

function privateAddress(host: string): RefusedError {
  return new RefusedError('PRIVATE_ADDRESS', `${excerpt(host)} is a private, loopback or link-local address. ${MEND}`)
}

/** What can be told of a stranger's URL before DNS. */
export function checkUrl(url: URL, allowPrivate: boolean | undefined): void {
  if (url.protocol !== 'https:' && url.protocol !== 'http:') {
    throw new RefusedError('BAD_URI', `The scheme ${excerpt(url.protocol)} is not fetched. Use https.`)
  }
  if (allowPrivate) return
  if (url.protocol === 'http:') throw new RefusedError('INSECURE_URI', `${excerpt(url.origin)} is plain http. ${MEND}`)
  const host = url.hostname.replace(/^\[|\]$/g, '')
  if (isIP(host) && !isPublicAddress(host)) throw privateAddress(host)
}

/** A socket's own DNS look-up, so that the address checked is the address connected to. */
export function publicLookup(resolve: LookupFunction = lookup): LookupFunction {
  return (hostname, options, done) =>
    resolve(hostname, options, (error, found, family) => {
      if (error) return done(error, found, family)
      const addresses = typeof found === 'string' ? [found] : found.map(({ address }) => address)
      done(addresses.every(isPublicAddress) ? null : privateAddress(hostname), found, family)
    })
}
