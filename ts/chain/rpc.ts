import { fallback, http, type Transport } from 'viem'

/** A viem transport over one endpoint, or several of the same chain, as a list or separated by commas. */
export function rpcTransport(urls: string | readonly string[]): Transport {
  return fallback((typeof urls === 'string' ? urls.split(',') : urls).map((url) => http(url.trim())))
}
