// One signature that lets its bearer read for a while, so that a wallet is not asked at every poll.
import { InputError } from '../../foundation/errors.js'
import { type Did, parseDid } from '../../foundation/identity/ids.js'
import { formatTime, unixNow } from '../../foundation/text/duration.js'

export const MAX_PASS_SECONDS = 12 * 3600
const MIN_PASS_SECONDS = 600
/** A pass is renewed this long before its end, as clocks differ. */
const MARGIN = 300

export type ReadPass = { did: Did; router: string; expires: number; signature: string }

/** A wallet shows this text. No request, envelope or event starts like it. */
export const passText = ({ did, router, expires }: Omit<ReadPass, 'signature'>): string =>
  ['humreg-read-pass-v1', 'Read my inbox and my rooms, and change nothing.', did, router, formatTime(expires)].join(
    '\n',
  )

export function passOf(header: unknown): ReadPass | undefined {
  const [, did, router = '', expires, signature = ''] =
    /^pass (did:chi:\S+) (\S+) (\d{1,10}) ((?:0x)?(?:[0-9a-fA-F]{2})+)$/.exec(String(header)) ?? []
  return did ? { did: parseDid(did).did, router, expires: Number(expires), signature } : undefined
}

/** Gives the header for a router. Calls that come together share one signature, and a refused one is asked for again. */
export function passKeeper(
  did: Did,
  sign: (text: string) => Promise<string>,
  seconds: number,
): (router: string) => Promise<string> {
  if (!Number.isInteger(seconds) || seconds < MIN_PASS_SECONDS || seconds > MAX_PASS_SECONDS)
    throw new InputError('BAD_DURATION', `Give a readPass of ${MIN_PASS_SECONDS} to ${MAX_PASS_SECONDS} seconds.`)
  const kept = new Map<string, { expires: number; header: Promise<string> }>()
  return (router) => {
    const known = kept.get(router)
    if (known && known.expires - MARGIN > unixNow()) return known.header
    const expires = unixNow() + seconds
    const header = sign(passText({ did, router, expires })).then((signature) =>
      ['pass', did, router, expires, signature].join(' '),
    )
    kept.set(router, { expires, header })
    header.catch(() => kept.delete(router))
    return header
  }
}
