import type { Api, BodyOf, ParamsOf, ResponseOf } from '../../../domains/messaging/api.js'
import type { Did } from '../../../foundation/identity/ids.js'

export type Call<Name extends keyof Api> = {
  did: Api[Name]['signed'] extends 'yes' ? Did : Did | undefined
  /** The network address that the request counts against. */
  caller: string
  params: ParamsOf<Name>
  body: BodyOf<Name>
  /** Gives a signal that aborts when the caller has gone, or may wait no longer. */
  hold(): AbortSignal
}

export type Handlers = { [Name in keyof Api]: (call: Call<Name>) => Promise<ResponseOf<Name>> }
