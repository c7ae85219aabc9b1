import type { Client, Hex } from 'viem'
import { accountOf } from '../../foundation/chain/account.js'
import { chainIdOf } from '../../foundation/chain/read.js'
import { type WriteOptions, type WriteResult, write } from '../../foundation/chain/write.js'
import { InputError } from '../../foundation/errors.js'
import { parsePubkey } from '../../foundation/identity/ids.js'
import type { HumdKey } from '../../foundation/identity/key.js'
import { checkKeyProof, createKeyProof, type KeyBinding, type KeyProof } from '../../foundation/identity/key-proof.js'
import type { FetchOptions } from '../../foundation/ipfs/fetch.js'
import { type PinService, pinManifest, readBack } from '../../foundation/ipfs/pin.js'
import { iHumdRegistryAbi } from '../../generated/IHumdRegistry.js'
import { afterSteps, checkAdmission } from './gates/admission.js'
import { heartbeat } from './heartbeat.js'
import { type ManifestFile, readManifest } from './manifest/read.js'
import { requireNoOtherIdentity, signManifest } from './manifest/sign.js'
import { ownStanding } from './ownership.js'
import type { RegistryOptions } from './read.js'
import { requireServed } from './served.js'

export type AdvertiseOptions = RegistryOptions &
  FetchOptions &
  WriteOptions & {
    /** The manifest's bytes, its JSON text, or an object. */
    manifest: Uint8Array | string | object
    /** The humd's key, or only its pubkey where there is nothing to sign. */
    key: HumdKey | Hex
    /** Publish a copy of the manifest that carries a key proof for this subnet and account. */
    sign?: boolean
    /** Where to pin the manifest. Not used with `uri`. */
    pin?: PinService
    /** Where the manifest is served already. */
    uri?: string
  }

export type AdvertiseResult = WriteResult & {
  humdId: Hex
  manifestHash: Hex
  manifestURI: string
  action: 'created' | 'updated' | 'refreshed'
  /** What verifiers will report of the key. */
  key: 'proven' | 'unproven'
  /** Set where a gate wanted the key proven on chain first. A dry run then prices only that. */
  keyProof?: WriteResult
}

/** The manifest as it will be published. One whose proof could never verify is refused before anyone pays. */
function prepare(
  options: AdvertiseOptions,
  humdId: Hex,
  binding: KeyBinding,
): { file: ManifestFile; key: AdvertiseResult['key'] } {
  let file = readManifest(options.manifest)
  if (options.sign) {
    if (typeof options.key === 'string')
      throw new InputError('NO_KEY', 'A pubkey cannot sign. Pass the humd key itself.')
    file = signManifest(file, options.key, binding)
  }
  const { status, reason } = checkKeyProof(file.manifest.identity, { ...binding, pubkey: humdId })
  if (status === 'invalid') {
    requireNoOtherIdentity(file)
    throw new InputError(
      'BAD_KEY_PROOF',
      `The manifest would not verify: ${reason}. Sign it again, with --sign or \`humreg manifest sign\`.`,
    )
  }
  return { file, key: status }
}

/** Makes sure that others can read the manifest. A dry run pins nothing. */
async function publish(file: ManifestFile, options: AdvertiseOptions): Promise<void> {
  if (options.uri !== undefined) return requireServed(file, options.uri, options)
  if (!options.pin)
    throw new InputError(
      'NO_PIN_SERVICE',
      'There is nowhere to publish the manifest. Pass `pin`, or the `uri` that serves it.',
    )
  if (options.dryRun) return
  await pinManifest(file, options.pin)
  await readBack(file, options.pin, options)
}

/** Publishes a manifest, then creates its record, updates it, or only refreshes its time, whichever the chain calls for. */
export async function advertise(client: Client, options: AdvertiseOptions): Promise<AdvertiseResult> {
  const { registry } = options
  const humdId = parsePubkey(typeof options.key === 'string' ? options.key : options.key.pubkey)
  const binding = { chainId: await chainIdOf(client), registry, owner: accountOf(client).address }
  const { record } = await ownStanding(client, { registry, humdId })
  const { file, key } = prepare(options, humdId, binding)
  const proof =
    typeof options.key === 'string'
      ? (file.manifest.identity as KeyProof | undefined)
      : createKeyProof(options.key, binding)
  const steps = await checkAdmission(client, { registry, humdId }, proof)
  await publish(file, options)

  const { manifestHash } = file
  const manifestURI = options.uri ?? file.manifestURI
  const advertised = { humdId, manifestHash, manifestURI, key }
  if (record?.manifestHash === manifestHash && record.manifestURI === manifestURI) {
    return { ...advertised, action: 'refreshed', ...(await heartbeat(client, { ...options, humdId })) }
  }
  const args = [humdId, manifestHash, manifestURI] as const
  const result = await afterSteps(steps, options, async () =>
    write(client, { address: registry, abi: iHumdRegistryAbi, functionName: 'advertise', args }, options),
  )
  return { ...advertised, action: record ? 'updated' : 'created', ...result }
}
