import type { Address, Client } from 'viem'
import type { ChiClient } from '../../../../domains/messaging/client.js'
import type { Did } from '../../../../foundation/identity/ids.js'
import { createStore } from './hooks.js'

/** `kind` is `key`, `dev`, or a wallet's reverse domain name. */
export type Account = { kind: string; label: string; address: Address; did: Did; client: Client; chi: ChiClient }

/** Undefined while an earlier visit's account is being looked for. */
export const account = createStore<Account | null | undefined>(undefined)

export const CHOICE = 'humreg.account'
