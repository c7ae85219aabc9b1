import { homedir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline/promises'
import { Writable } from 'node:stream'
import type { Hex, LocalAccount } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { InputError } from '../errors.js'
import { isObject, parseJson } from '../json/parse.js'
import { readFileCapped } from '../storage/files.js'
import { decodeText } from '../text/decode.js'
import type { SignerFlags } from './options.js'
import { env } from './settings.js'

async function askPassword(path: string): Promise<string> {
  if (!process.stdin.isTTY) {
    throw new InputError(
      'NO_PASSWORD',
      `${path} needs a password, and there is no terminal to ask on. Give --password-file.`,
    )
  }
  process.stderr.write('Keystore password: ')
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() })
  const prompt = createInterface({ input: process.stdin, output: silence, terminal: true })
  prompt.on('SIGINT', () => process.exit(130))
  try {
    return await prompt.question('')
  } finally {
    prompt.close()
    process.stderr.write('\n')
  }
}

async function openKeystore(path: string, passwordFile: string | undefined): Promise<Hex> {
  const file = parseJson(await readFileCapped(path, 65_536), path)
  // Some wallets capitalise the field.
  const crypto = isObject(file) ? (file.crypto ?? file.Crypto) : undefined
  if (!isObject(crypto))
    throw new InputError('BAD_KEYSTORE', `${path} is not a keystore. Make one with \`cast wallet import\`.`)
  const password = passwordFile
    ? decodeText(await readFileCapped(passwordFile, 4096), passwordFile).text.trimEnd()
    : await askPassword(path)
  const Keystore = await import('ox/Keystore')
  const keystore = { crypto } as Parameters<typeof Keystore.decrypt>[0]
  try {
    return Keystore.decrypt(keystore, await Keystore.toKeyAsync(keystore, { password }))
  } catch {
    throw new InputError('BAD_PASSWORD', `${path} did not open. Check the password, and that the file is whole.`)
  }
}

/** The EVM account, from a keystore or else from PRIVATE_KEY. */
export async function loadSigner(flags: SignerFlags): Promise<LocalAccount> {
  if (flags.keystore && flags.account) throw new InputError('BAD_USAGE', 'Give --keystore or --account, not both.')
  const path = flags.keystore ?? (flags.account && join(homedir(), '.foundry', 'keystores', flags.account))
  const secret = path ? await openKeystore(path, flags.passwordFile ?? env('ETH_PASSWORD')) : env('PRIVATE_KEY')
  if (!secret)
    throw new InputError('NO_SIGNER', 'There is no EVM key. Set PRIVATE_KEY, or give --keystore or --account.')
  try {
    return privateKeyToAccount(`0x${secret.replace(/^0x/i, '')}`)
  } catch {
    // The cause would quote the key.
    throw new InputError(
      'BAD_PRIVATE_KEY',
      `${path || 'PRIVATE_KEY'} is not a private key. It must be 64 hex digits, with or without 0x.`,
    )
  }
}
