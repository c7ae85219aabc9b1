import { InputError } from '../../errors.js'

function noDisk(): never {
  throw new InputError(
    'NO_DISK',
    'This keeps its state on disk, which a browser lacks. Run it in Node: signing receipts and vouchers is safe only where none can be forgotten.',
  )
}

const failing = async (): Promise<never> => noDisk()

export const joinPath = (...parts: string[]): string => parts.join('/')
export const exists = noDisk
export const readFileCapped = failing
export const readIfThere = failing
export const writeFileAtomic = failing
export const createOnce = failing
export const listFolder = failing
export const removeFile = failing
export const writtenAt = noDisk
export const realPathOf = noDisk
export const identityOf = noDisk
export const stampOf = noDisk
