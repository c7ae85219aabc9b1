import { textOf } from '#platform/bytes'
import { joinPath, listFolder, readIfThere, removeFile, writeFileAtomic } from '#platform/disk'

/** Where a member keeps what it has checked of each room. A page can put `localStorage` behind it. */
export type RoomStore = {
  get(name: string): Promise<string | undefined>
  /** Undefined removes it. */
  set(name: string, text: string | undefined): Promise<void>
  names(): Promise<string[]>
}

export function memoryStore(): RoomStore {
  const texts = new Map<string, string>()
  return {
    get: async (name) => texts.get(name),
    set: async (name, text) => void (text === undefined ? texts.delete(name) : texts.set(name, text)),
    names: async () => [...texts.keys()],
  }
}

export function diskStore(stateDir: string): RoomStore {
  const folder = joinPath(stateDir, 'rooms')
  return {
    get: (name) => readIfThere(joinPath(folder, name), 2 ** 22).then((bytes) => bytes && textOf(bytes)),
    set: (name, text) =>
      text === undefined
        ? removeFile(joinPath(folder, name))
        : writeFileAtomic(joinPath(folder, name), text, { mode: 0o600 }),
    names: () => listFolder(folder),
  }
}
