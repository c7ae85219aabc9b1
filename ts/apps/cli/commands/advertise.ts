import type { Command } from 'commander'
import { advertise } from '../../../domains/registry/advertise.js'
import { connectSigner } from '../connect.js'
import { pinService, readManifestFile } from '../content.js'
import {
  type FetchFlags,
  fetchFlags,
  type KeyFlags,
  keyFlags,
  type PinFlags,
  pinFlags,
  setUp,
  type WriteFlags,
  writeFlags,
} from '../options.js'
import { notice } from '../output.js'
import { fetchSettings, loadKey } from '../settings.js'
import { costLine, printWritten, writeLines, writeSettings } from '../transaction.js'

type Flags = WriteFlags & KeyFlags & PinFlags & FetchFlags & { uri?: string; sign?: boolean }

export function define(command: Command): void {
  command
    .argument('<file>', 'the manifest')
    .option('--sign', 'publish a copy with a key proof; the file stays as it is')
    .option('--uri <url>', 'where the manifest is served already; nothing is pinned')
  setUp(
    command,
    [keyFlags, pinFlags, fetchFlags, writeFlags],
    [
      'advertise manifest.json --sign',
      'advertise manifest.json --dry-run',
      'advertise manifest.json --uri https://example.com/manifest.json',
    ],
  ).action(async (path: string, flags: Flags) => {
    const { bytes } = await readManifestFile(path)
    const key = await loadKey(flags)
    const pin = flags.uri === undefined ? pinService(flags) : undefined
    const { client, registry } = await connectSigner(flags)
    const { sign, uri } = flags
    const result = await advertise(client, {
      registry,
      manifest: bytes,
      key,
      sign,
      uri,
      pin,
      ...fetchSettings(flags),
      ...writeSettings(flags),
    })
    if (result.key === 'unproven')
      notice('warning: the manifest has no key proof, so verifiers will report the key as unproven. Add --sign.')
    if (result.keyProof && !flags.unsigned)
      notice(
        flags.dryRun
          ? 'The key must be proven on chain first, and only that is priced here.'
          : `Proving the key on chain cost ${costLine(result.keyProof)}.`,
      )
    const { action, humdId, manifestHash, manifestURI } = result
    await printWritten(
      client,
      flags,
      { ...result, hid: key.hid },
      writeLines(result, { action, humdId, hid: key.hid, manifestHash, manifestURI }),
    )
  })
}
