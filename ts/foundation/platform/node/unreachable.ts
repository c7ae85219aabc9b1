// Says why a connection failed, and what fixes it.
import { systemCodeOf, UnavailableError } from '../../errors.js'

const TLS_FIXES: readonly [code: RegExp, fix: string][] = [
  [
    /SELF_SIGNED|UNABLE_TO_(VERIFY_LEAF|GET_ISSUER)|CERT_UNTRUSTED/,
    'Its certificate is not from an authority that Node trusts. If you trust that authority, set NODE_EXTRA_CA_CERTS to its PEM file. Otherwise the server must send its full chain.',
  ],
  [
    /CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/,
    'Its certificate is not valid today. Check your clock, or have the certificate renewed.',
  ],
  [/CERT_ALTNAME_INVALID/, 'Its certificate is for another host name. Use that name in the URL.'],
  [
    /^EPROTO$|WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/,
    'That port does not seem to speak TLS. Check the port, and whether the URL should start with http://.',
  ],
]

const bypass = (url: URL): string => `list ${url.hostname.slice(0, 260)} in NO_PROXY`

export function unreachable(url: URL, proxy: URL | undefined, cause: Error): UnavailableError {
  const reason = (systemCodeOf(cause) ?? cause.message).replace(/[^ -~]/g, '?').slice(0, 80)
  const route = proxy ? ` through the proxy ${proxy.host}` : ''
  const fix =
    TLS_FIXES.find(([code]) => code.test(reason))?.[1] ??
    (proxy && `Check HTTPS_PROXY, HTTP_PROXY and ALL_PROXY, or ${bypass(url)}.`)
  const message = `${url.host.slice(0, 260)} could not be reached${route} (${reason}).`
  return new UnavailableError('UNREACHABLE', fix ? `${message} ${fix}` : message, { cause })
}

export function proxyRefused(url: URL, proxy: URL, status: number): UnavailableError {
  const fix =
    status === 407
      ? "Put your user name and password in the proxy's URL, as in HTTPS_PROXY=http://user:password@host:port."
      : `Have the proxy allow that host, or ${bypass(url)}.`
  return new UnavailableError(
    'PROXY_REFUSED',
    `The proxy ${proxy.host} answered HTTP ${status} for ${url.host}. ${fix}`,
  )
}
