import { createHash, randomBytes } from 'node:crypto'
import {
  closeSync,
  createReadStream,
  fsync,
  linkSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  unlinkSync,
  writeFile,
  writeFileSync,
} from 'node:fs'
import { readdir } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { InputError, messageOf, systemCodeOf } from '../../errors.js'

/** Up to this size, a call that blocks takes less of the event loop than its trip to a thread would. Syncs never block. */
const SMALL = 65_536
const sync = promisify(fsync)

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file. Check the path',
  ENOTDIR: 'part of the path is not a folder. Check the path',
  EISDIR: 'it is a folder. Name a file',
  EACCES: 'permission is denied. Check its owner and mode',
  ENOSPC: 'the disk is full. Free some space',
}

/** A path for a message. People give a key or a seed phrase where its file is asked for, and that is never repeated. */
export function shownPath(path: string): string {
  return /(^|[\\/])['"]?((0x)?[0-9a-f]{64}|([a-z]+ ){11,}[a-z]+|\{.*\})['"]?$/is.test(path)
    ? 'the file named (it looks like a secret, not a path)'
    : path
}

/** Turns a system error into one line. Its code is `NO_FILE` for a missing file, else `FILE_ERROR`. */
export function fileError(action: 'read' | 'write', path: string, cause: unknown): InputError {
  const code = systemCodeOf(cause) ?? ''
  const shown = shownPath(path)
  const reason = CAUSES[code] ?? (shown === path ? messageOf(cause) : code)
  return new InputError(
    code === 'ENOENT' ? 'NO_FILE' : 'FILE_ERROR',
    `Can't ${action} ${shown}: ${reason}.`,
    shown === path ? { cause } : {},
  )
}

/** Reads a file, and stops as soon as it passes `maxBytes`. */
export async function readFileCapped(
  path: string,
  maxBytes: number,
  limit = `The limit is ${maxBytes} bytes`,
): Promise<Uint8Array> {
  const chunks: Buffer[] = []
  try {
    const stats = statSync(path)
    if (stats.isFile() && stats.size <= Math.min(maxBytes, SMALL)) chunks.push(readFileSync(path))
    else for await (const chunk of createReadStream(path, { end: maxBytes })) chunks.push(chunk)
  } catch (cause) {
    throw fileError('read', path, cause)
  }
  const bytes = Buffer.concat(chunks)
  if (bytes.length > maxBytes) {
    throw new InputError('TOO_LARGE', `${path} is too large. ${limit}. Check that it is the right file, or shorten it.`)
  }
  return bytes
}

/** As `readFileCapped`, but a missing file is undefined. */
export function readIfThere(path: string, maxBytes: number): Promise<Uint8Array | undefined> {
  return readFileCapped(path, maxBytes).catch((error) =>
    systemCodeOf(error) === 'NO_FILE' ? undefined : Promise.reject(error),
  )
}

export type WriteFileOptions = {
  /** Defaults to the mode of the file that is replaced. */
  mode?: number
  /** Fail with `FILE_EXISTS` rather than replace a file. */
  exclusive?: boolean
}

async function syncOpen(descriptor: number, write?: () => unknown): Promise<void> {
  try {
    await write?.()
    await sync(descriptor)
  } finally {
    closeSync(descriptor)
  }
}

/** Makes a new or renamed entry of `folder` survive a power cut. Windows has no such call. */
export async function syncFolder(folder: string): Promise<void> {
  if (process.platform !== 'win32') await syncOpen(openSync(folder, 'r'))
}

export const syncFile = async (path: string): Promise<void> => syncOpen(openSync(path, 'r+'))

/** Writes durably, making folders as needed. After a crash the file is the old one or the new one, never a part. */
export async function writeFileAtomic(
  path: string,
  data: string | Uint8Array,
  options: WriteFileOptions = {},
): Promise<void> {
  let temporary: string | undefined
  try {
    // A symbolic link stays one: its target is replaced.
    const old = statSync(path, { throwIfNoEntry: false })
    const target = old ? realpathSync(path) : path
    const name = `${target}.${randomBytes(6).toString('hex')}.tmp`
    if (!old) mkdirSync(dirname(target), { recursive: true })
    const descriptor = openSync(name, 'wx', options.mode ?? old?.mode)
    temporary = name
    await syncOpen(descriptor, () => (data.length > SMALL ? promisify(writeFile) : writeFileSync)(descriptor, data))
    ;(options.exclusive ? linkSync : renameSync)(temporary, target)
    await syncFolder(dirname(target))
  } catch (cause) {
    if (systemCodeOf(cause) === 'EEXIST' && (cause as NodeJS.ErrnoException).syscall === 'link') {
      throw new InputError('FILE_EXISTS', `${path} exists and was left as it is. Choose another path.`, { cause })
    }
    throw fileError('write', path, cause)
  } finally {
    if (temporary) await removeFile(temporary).catch(() => undefined)
  }
}

/** Writes a private file unless it exists, and tells whether it did. Of racing processes, exactly one does. */
export async function createOnce(path: string, data: string): Promise<boolean> {
  try {
    await writeFileAtomic(path, data, { mode: 0o600, exclusive: true })
    return true
  } catch (error) {
    if (systemCodeOf(error) === 'FILE_EXISTS') return false
    throw error
  }
}

/** The sorted names in a folder, without the remains of unfinished writes. A folder that was never made has none. */
export async function listFolder(folder: string): Promise<string[]> {
  try {
    return (await readdir(folder)).filter((name) => !name.endsWith('.tmp') && !name.startsWith('.')).sort()
  } catch (cause) {
    if (systemCodeOf(cause) === 'ENOENT') return []
    throw fileError('read', folder, cause)
  }
}

export const joinPath: (...parts: string[]) => string = join

export const exists = (path: string): boolean => statSync(path, { throwIfNoEntry: false }) !== undefined

/** A file that is gone already is no error. */
export async function removeFile(path: string): Promise<void> {
  try {
    unlinkSync(path)
  } catch (cause) {
    if (systemCodeOf(cause) !== 'ENOENT') throw fileError('write', path, cause)
  }
}

/** When the file was last written, as `Date.now()` counts, or undefined where it is gone. */
export const writtenAt = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.mtimeMs

/** The absolute path with no symbolic link in it, also for a path that does not exist yet. */
export function realPathOf(path: string): string {
  const absolute = resolve(path)
  try {
    return realpathSync(absolute)
  } catch (cause) {
    if (systemCodeOf(cause) !== 'ENOENT' || dirname(absolute) === absolute) throw fileError('read', path, cause)
    return join(realPathOf(dirname(absolute)), basename(absolute))
  }
}

/** Makes a folder if needed, and gives a name that tells it from a folder at the same path on another machine. */
export function identityOf(folder: string): string {
  try {
    mkdirSync(folder, { recursive: true })
    return `${statSync(folder).ino} ${realpathSync(folder)}`
  } catch (cause) {
    throw fileError('write', folder, cause)
  }
}

/** A text that changes whenever a file or folder, down to `depth` levels below `folder`, is written. */
export function stampOf(folder: string, depth: number): string {
  const hash = createHash('sha256')
  function visit(path: string, levelsLeft: number): void {
    const stats = statSync(path, { throwIfNoEntry: false })
    if (!stats) return
    hash.update(`${basename(path)} ${stats.size} ${stats.mtimeMs}\n`)
    if (!stats.isDirectory() || levelsLeft === 0) return
    for (const name of readdirSync(path).sort()) visit(join(path, name), levelsLeft - 1)
  }
  try {
    visit(folder, depth)
  } catch (cause) {
    throw fileError('read', folder, cause)
  }
  return hash.digest('hex')
}
