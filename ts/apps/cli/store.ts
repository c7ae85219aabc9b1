// The flags of the commands that pay or are paid.

import { type Command, Option } from 'commander'
import type { StoreOptions } from '../../foundation/store/store.js'
import { env, stateFolder } from './settings.js'

export type StoreFlags = { database?: string }
export type IdempotencyFlags = { idempotencyKey?: string }

export function databaseFlag(command: Command): void {
  const help = 'keep payments in this PostgreSQL database, and not in the state folder (HUMD_DATABASE_URL)'
  command.addOption(new Option('--database <url>', help).helpGroup('Payments:'))
}

export function idempotencyFlag(command: Command): void {
  command.option('--idempotency-key <key>', 'act once for this key: the same command again gives the first outcome')
}

export function storeSettings({ database }: StoreFlags): StoreOptions {
  return { stateDir: stateFolder(), databaseUrl: database ?? env('HUMD_DATABASE_URL') }
}
