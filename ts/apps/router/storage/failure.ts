import { messageOf, systemCodeOf, UnavailableError } from '../../../foundation/errors.js'
import { excerpt } from '../../../foundation/text/printable.js'

/** By the system's error code, or PostgreSQL's SQLSTATE. */
const REASONS: [RegExp, string][] = [
  [/^(ENOSPC|EDQUOT|53100)$/, 'its disk is full'],
  [/^EFBIG$/, 'a file of its database has reached the size limit'],
  [/^(EROFS|25006)$/, 'its database is read-only'],
  [/^(EACCES|EPERM|42501)$/, 'it may not write to its database'],
  [/^(EIO|58030)$/, 'its disk fails'],
  [/^(ECONN|ENOTFOUND|ETIMEDOUT|08|57P)/, 'its database does not answer'],
]

export class DatabaseFailure extends UnavailableError {
  /** Fit for anyone to read: it names no host, path or value. */
  readonly reason: string

  constructor(cause: unknown) {
    const code = String(systemCodeOf(cause))
    const detail = excerpt(messageOf(cause) || code, 200)
    super('DATABASE_FAILED', `The database failed: ${detail}. Check that it runs and has room.`)
    this.reason = REASONS.find(([codes]) => codes.test(code))?.[1] ?? 'its database fails'
  }
}

export function fail(cause: unknown): never {
  throw cause instanceof DatabaseFailure ? cause : new DatabaseFailure(cause)
}
