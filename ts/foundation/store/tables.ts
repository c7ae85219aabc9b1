// How a part of humreg tells the store what it keeps.

import type { Sql } from '../platform/connection.js'

/** The tables that one part of humreg owns. */
export type Tables = {
  name: string
  /** The statements of each version, oldest first. A released version is never changed: add another. */
  migrations: readonly (readonly string[])[]
  /** The tables of other parts that change in the same transactions. */
  needs?: readonly Tables[]
  oldFiles?: OldFiles
}

/** Where an earlier release kept the same in files, and how to read those. */
export type OldFiles = {
  /** Its name in the state folder. */
  folder: string
  /** How many levels down a write shows, in the size or the time of a file or folder. */
  depth: number
  read(from: OldImport): Promise<void>
}

export type OldImport = {
  sql: Sql
  /** The folder that the `OldFiles` names. */
  folder: string
  /** True only the first time that this item is offered, so that a second import brings nothing back. */
  isNew(item: string): Promise<boolean>
}
