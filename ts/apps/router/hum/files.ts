// What hum keeps on disk. It is read at each connection, so the humd can move, or enter our bee, while the router runs.

import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { InputError, systemCodeOf } from '../../../foundation/errors.js'
import { type HumdKey, readKeyFile } from '../../../foundation/identity/key.js'
import { isObject, tryJson } from '../../../foundation/json/parse.js'
import { readFileCapped } from '../../../foundation/platform/node/disk.js'

export type HumPlaces = {
  /** The path of the humd's socket. Without it, the socket is looked for in the two folders. */
  socket?: string
  /** hum's `$XDG_STATE_HOME/hum`, which names its socket and holds the keys of its bees. */
  stateDir?: string
  /** `$XDG_RUNTIME_DIR/hum`, where an older hum has its socket. */
  runtimeDir?: string
}

export type Bee = { key: HumdKey; hive: string }

export const BEE_LABEL = 'humreg'

/** hum passes over a record that is missing or is no JSON, and so do we. */
async function readRecord(path: string): Promise<Record<string, unknown>> {
  try {
    const record = tryJson(Buffer.from(await readFileCapped(path, 65_536)))
    return isObject(record) ? record : {}
  } catch (error) {
    if (error instanceof InputError && error.code === 'NO_FILE') return {}
    throw error
  }
}

/** The paths to try, in hum's own order. */
export async function socketPaths({ socket, stateDir, runtimeDir }: HumPlaces): Promise<string[]> {
  if (socket) return [socket]
  const named = stateDir && (await readRecord(join(stateDir, 'runtime.json'))).socket
  const usual = [stateDir, runtimeDir].flatMap((dir) => (dir ? join(dir, 'thrum.sock') : []))
  return [...new Set(named && typeof named === 'string' ? [named, ...usual] : usual)]
}

/** The forager that `hum bee enter` has made under our label. That command mints the key, and takes none from outside. */
export async function enteredBee({ stateDir }: HumPlaces): Promise<Bee | undefined> {
  if (!stateDir) return undefined
  const names = await readdir(join(stateDir, 'bees.d')).catch((error) =>
    systemCodeOf(error) === 'ENOENT' ? [] : Promise.reject(error),
  )
  for (const name of names.filter((one) => /^bee_[0-9a-f]{64}\.json$/.test(one)).sort()) {
    const { label, role, hive, exited } = await readRecord(join(stateDir, 'bees.d', name))
    if (label === BEE_LABEL && role === 'forager' && !exited && typeof hive === 'string')
      return { key: await readKeyFile(join(stateDir, 'bees', name.replace(/json$/, 'key'))), hive }
  }
  return undefined
}
