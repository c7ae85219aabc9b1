import { RefusedError } from '../../foundation/errors.js'

/** A refusal with its HTTP status. `retryAt` is in Unix milliseconds. */
export class HttpRefusal extends RefusedError {
  readonly status: number
  readonly retryAt: number | undefined

  constructor(status: number, code: string, message: string, retryAt?: number) {
    super(code, message)
    this.status = status
    this.retryAt = retryAt
  }
}
