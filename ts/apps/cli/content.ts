import { MAX_MANIFEST_BYTES, type ManifestFile, readManifest } from '../../domains/registry/manifest/read.js'
import { InputError, systemCodeOf } from '../../foundation/errors.js'
import type { PinService } from '../../foundation/ipfs/pin.js'
import type { PinFlags } from './options.js'
import { notice } from './output.js'
import { env } from './settings.js'
import { readInput } from './stdin.js'

export async function readManifestFile(path: string): Promise<ManifestFile> {
  // In UTF-16, a manifest within the limit is up to twice as long.
  const file = readManifest(await readInput(path, 4 * MAX_MANIFEST_BYTES, "A manifest's limit is 256 KiB"), path)
  for (const line of file.notices) notice(`warning: ${line}`)
  return file
}

export function pinService(flags: PinFlags): PinService {
  const kubo = flags.ipfsApi ?? env('HUMD_IPFS_API')
  if (kubo) return { kubo }
  const pinataJwt = env('PINATA_JWT')
  if (pinataJwt) return { pinataJwt }
  throw new InputError(
    'NO_PIN_SERVICE',
    'There is nowhere to pin. Set HUMD_IPFS_API (a Kubo node, or `humreg dev`) or PINATA_JWT.',
  )
}

/** Not every step of a task has a text to pin. The library says so where one has. */
export function optionalPin(flags: PinFlags): PinService | undefined {
  try {
    return pinService(flags)
  } catch (error) {
    if (systemCodeOf(error) !== 'NO_PIN_SERVICE') throw error
  }
}
