import type { Command } from 'commander'
import type { Hex } from 'viem'
import {
  type PreferenceChange,
  parseSignedChange,
  relayPreferences,
  reviewProfile,
  signPreferences,
  updatePreferences,
} from '../../../domains/preferences/change.js'
import { issueEntityProof } from '../../../domains/preferences/entity-proof.js'
import { INTENTS, type Intent, SENDER_TYPES, type SenderType } from '../../../domains/preferences/profile.js'
import { checkPermission, getProfile } from '../../../domains/preferences/read.js'
import { describeRule } from '../../../domains/preferences/review.js'
import {
  formatRules,
  MAX_RULES_FILE_BYTES,
  parseRules,
  rulesDocument,
} from '../../../domains/preferences/rules-file.js'
import { resolveDid } from '../../../domains/registry/discovery/resolve.js'
import { expiryClock } from '../../../foundation/chain/read.js'
import { InputError, RefusedError } from '../../../foundation/errors.js'
import { type Did, humanDid } from '../../../foundation/identity/ids.js'
import { readFileCapped } from '../../../foundation/platform/node/disk.js'
import { parseWord } from '../../../foundation/text/words.js'
import { type Connection, connect, connectSigner } from '../connect.js'
import { entityProof, type WalletFlags, walletFlags } from '../inputs.js'
import {
  type ChainFlags,
  chainFlags,
  duration,
  type SignerFlags,
  setUp,
  signerFlags,
  type WriteFlags,
  writeFlags,
} from '../options.js'
import { EXIT, fields, notice, print, printDocument, printFile } from '../output.js'
import { loadKey } from '../settings.js'
import { loadSigner } from '../signer.js'
import { printWritten, sendAndPrint, writeLines, writeSettings } from '../transaction.js'

type SubjectFlags = SignerFlags & { key?: string; for?: string }
type ChangeFlags = WriteFlags & SubjectFlags & { signOnly?: boolean } & WalletFlags

const didFor = (connection: Connection, id: string): Promise<Did> =>
  resolveDid(connection.client, { ...connection, id })

/** The agent or person that the flags name, if any. */
async function namedSubject(connection: Connection, flags: SubjectFlags): Promise<Did | undefined> {
  if (flags.for && flags.key) throw new InputError('BAD_USAGE', 'Give --for or --key, not both.')
  if (flags.for !== undefined) return didFor(connection, flags.for)
  return flags.key === undefined ? undefined : (await loadKey(flags)).did
}

async function change(
  flags: ChangeFlags,
  plan: (connection: Connection, did: Did) => Promise<PreferenceChange>,
): Promise<void> {
  if (flags.wallet && !flags.signOnly)
    throw new InputError(
      'BAD_USAGE',
      '--wallet needs --sign-only. For a transaction that the wallet sends itself, give --unsigned --from.',
    )
  const connection = await connectSigner(flags)
  const did = (await namedSubject(connection, flags)) ?? humanDid(flags.wallet ?? connection.address)
  const options = { ...connection, did, ...(await plan(connection, did)) }
  if (flags.signOnly && !flags.dryRun)
    return printDocument(await signPreferences(connection.client, { ...options, controller: flags.wallet }))
  const result = await updatePreferences(connection.client, { ...options, ...writeSettings(flags) })
  await printWritten(connection.client, flags, { did, ...result }, writeLines(result, { did }))
}

async function set(path: string, flags: ChangeFlags): Promise<void> {
  const profile = parseRules(await readFileCapped(path, MAX_RULES_FILE_BYTES), path)
  await change(flags, async (connection, did) => {
    const { changes, warnings } = await reviewProfile(connection.client, { ...connection, did, profile })
    for (const line of changes.length ? changes : ['Nothing changes.']) notice(line)
    for (const line of warnings) notice(`warning: ${line}`)
    notice('Rules and blocklists are public: anyone can read them on chain, also after you change them.')
    return { profile }
  })
}

async function show(flags: ChainFlags & SubjectFlags): Promise<void> {
  const connection = await connect(flags)
  const did = (await namedSubject(connection, flags)) ?? humanDid((await loadSigner(flags)).address)
  const profile = await getProfile(connection.client, { ...connection, did })
  if (!profile)
    throw new RefusedError(
      'NO_PROFILE',
      `${did} has no profile, so nobody may contact it. \`humreg prefs set\` makes one.`,
    )
  printFile(rulesDocument(profile), formatRules(profile).trimEnd().split('\n'))
}

async function check(
  flags: ChainFlags & { to: string; from: string; intent: Intent; type?: SenderType; proof?: Hex },
): Promise<void> {
  const connection = await connect(flags)
  const [to, from] = [await didFor(connection, flags.to), await didFor(connection, flags.from)]
  const result = await checkPermission(connection.client, {
    ...connection,
    to,
    from,
    intent: flags.intent,
    senderType: flags.type,
    entityProof: flags.proof,
  })
  const { permitted, reason, explanation, rule } = result
  print(result, fields({ permitted, reason, why: explanation, rule: rule && describeRule(rule) }))
  if (!permitted) process.exitCode = EXIT.no
}

async function issue(
  id: string,
  flags: ChainFlags & SignerFlags & { type: SenderType; valid: number } & WalletFlags,
): Promise<void> {
  const connection = await connectSigner(flags)
  const claim = {
    subject: await didFor(connection, id),
    senderType: flags.type,
    validUntil: (await expiryClock(connection.client)) + flags.valid,
  }
  const proof = await issueEntityProof(connection.client, { ...connection, ...claim, attester: flags.wallet })
  print({ entityProof: proof, ...claim }, [proof])
}

const senderType = (text: string): SenderType => parseWord(text, SENDER_TYPES, 'a sender type')

function subjectFlags(command: Command): void {
  command
    .option('--for <id>', "this agent's or person's profile (default: your account's own)")
    .option('--key <file>', 'the same, for the agent with this key')
}

function changeFlags(command: Command): void {
  subjectFlags(command)
  command.option('--sign-only', 'print the change, signed, for anyone to relay within an hour')
  walletFlags(command)
  writeFlags(command)
}

export function define(command: Command): void {
  setUp(
    command.command('set <file>'),
    [changeFlags],
    ['prefs set rules.yaml --dry-run', 'prefs set rules.yaml --sign-only > change.json'],
  )
    .description('publish contact rules')
    .action(set)

  setUp(command.command('show'), [subjectFlags, chainFlags, signerFlags], ['prefs show > rules.yaml'])
    .description('print a profile as a rules file')
    .action(show)

  setUp(
    command.command('check'),
    [chainFlags],
    ['prefs check --to did:chi:human:0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266 --from pricer --intent inform'],
  )
    .description('tell whether a sender may contact a recipient, and why')
    .requiredOption('--to <id>', 'the recipient')
    .requiredOption('--from <id>', 'the sender')
    .requiredOption('--intent <intent>', INTENTS.join(', '), (text) => parseWord(text, INTENTS, 'an intent'))
    .option('--type <type>', "the sender's self-declared type", senderType)
    .option('--proof <hex>', "the sender's entity proof", entityProof('--proof'))
    .action(check)

  for (const name of ['block', 'unblock']) {
    setUp(command.command(`${name} <senders...>`), [changeFlags], [`prefs ${name} pricer`])
      .description(`${name} up to 200 senders`)
      .action((ids: string[], flags: ChangeFlags) =>
        change(flags, async (connection) => ({ [name]: await Promise.all(ids.map((id) => didFor(connection, id))) })),
      )
  }

  setUp(command.command('delete'), [changeFlags], ['prefs delete'])
    .description('delete a profile, which blocks everyone; the blocklist stays')
    .action((flags: ChangeFlags) => change(flags, async () => ({ profile: null })))

  setUp(command.command('relay <file>'), [writeFlags], ['prefs relay change.json'])
    .description("send, and pay for, another's signed change")
    .action(async (path: string, flags: WriteFlags) => {
      const signed = parseSignedChange(await readFileCapped(path, MAX_RULES_FILE_BYTES), path)
      await sendAndPrint(flags, (client, options) => relayPreferences(client, { ...options, signed }))
    })

  setUp(
    command.command('issue <sender>'),
    [walletFlags, chainFlags, signerFlags],
    ['prefs issue pricer --type autonomous_agent --valid 30d'],
  )
    .description("as an attester, print an entity proof of a sender's type")
    .requiredOption('--type <type>', SENDER_TYPES.join(', '), senderType)
    .requiredOption('--valid <duration>', 'how long it holds', duration('--valid'))
    .action(issue)
}
