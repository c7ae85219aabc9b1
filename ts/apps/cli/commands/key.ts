import type { Command } from 'commander'
import { createKeyFile, type HumdKey } from '../../../foundation/identity/key.js'
import { type KeyFlags, keyFlags, setUp } from '../options.js'
import { fields, print } from '../output.js'
import { keyPath, loadKey } from '../settings.js'

function printKey({ pubkey, hid, did }: HumdKey, flags: KeyFlags): void {
  const result = { pubkey, hid, did, file: keyPath(flags) }
  print(result, fields(result))
}

export function define(command: Command): void {
  setUp(command.command('new'), [keyFlags], ['key new', 'key new --key second.key'])
    .description('make a key; an existing file is never replaced')
    .action(async (flags: KeyFlags) => printKey(await createKeyFile(keyPath(flags)), flags))

  setUp(command.command('show'), [keyFlags], ['key show', 'key show --key second.key --json'])
    .description("print the key's public ids")
    .action(async (flags: KeyFlags) => printKey(await loadKey(flags), flags))
}
