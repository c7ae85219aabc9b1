// Finds a SQLite driver, and gives each the same face.

import type { Sql, SqlValue } from '../../connection.js'
import { storable } from '../../connection.js'
import { importInstalled } from './installed.js'

type Values = ReturnType<typeof storable>[]
type Statement = { all(values: Values): unknown[]; run(values: Values): { changes: number | bigint } }

export type SqliteFile = { exec(text: string): void; prepare(text: string): Statement; close(): void }
export type OpenFile = (path: string) => SqliteFile

type SpreadStatement = { [Name in keyof Statement]: (...values: Values) => ReturnType<Statement[Name]> }
type NodeSqlite = {
  DatabaseSync: new (path: string) => Omit<SqliteFile, 'prepare'> & { prepare(text: string): SpreadStatement }
}

/** Node 22 warns that the module is experimental, although the part that we use is the same in later versions. */
function quietlyLoadNodeSqlite(): NodeSqlite | undefined {
  const { emitWarning } = process
  process.emitWarning = () => undefined
  try {
    return process.getBuiltinModule('node:sqlite') as NodeSqlite | undefined
  } finally {
    process.emitWarning = emitWarning
  }
}

function nodeDriver({ DatabaseSync }: NodeSqlite): OpenFile {
  return (path) => {
    const file = new DatabaseSync(path)
    return {
      exec: (text) => file.exec(text),
      close: () => file.close(),
      prepare(text) {
        const statement = file.prepare(text)
        return { all: (values) => statement.all(...values), run: (values) => statement.run(...values) }
      },
    }
  }
}

/** Node's own SQLite, or else the libsql addon. Undefined on Node 20 where libsql is not installed. */
export async function nativeDriver(): Promise<OpenFile | undefined> {
  const builtIn = quietlyLoadNodeSqlite()
  if (builtIn) return nodeDriver(builtIn)

  const Libsql = await importInstalled<new (path: string) => SqliteFile>('libsql').catch(() => undefined)
  return Libsql && ((path) => new Libsql(path))
}

/** libsql gives a blob as an ArrayBuffer. */
function withByteArrays(row: Record<string, unknown>): unknown {
  for (const name in row) if (row[name] instanceof ArrayBuffer) row[name] = new Uint8Array(row[name])
  return row
}

/** Runs statements on `file`, preparing each only once. */
export function sqlOn(file: SqliteFile): Sql {
  const prepared = new Map<string, { statement: Statement; order: number[] }>()

  function bind(text: string, values: readonly SqlValue[]): [Statement, Values] {
    let known = prepared.get(text)
    if (!known) {
      // The drivers differ on numbered parameters, and agree on plain ones.
      const order = [...text.matchAll(/\$(\d+)/g)].map(([, number]) => Number(number) - 1)
      known = { statement: file.prepare(text.replace(/\$\d+/g, '?')), order }
      prepared.set(text, known)
    }
    return [known.statement, known.order.map((index) => storable(values[index]))]
  }

  /** Not every driver can run a statement again after it has failed. */
  function use<Result>(
    text: string,
    values: readonly SqlValue[],
    call: (...bound: [Statement, Values]) => Result,
  ): Result {
    try {
      return call(...bind(text, values))
    } catch (error) {
      prepared.delete(text)
      throw error
    }
  }

  return {
    all: async (text, values = []) =>
      use(text, values, (statement, bound) => statement.all(bound).map((row) => withByteArrays(row as never) as never)),
    run: async (text, values = []) => use(text, values, (statement, bound) => Number(statement.run(bound).changes)),
  }
}

export const isBusy = (error: unknown): boolean => /database (table )?is locked/.test(String(error))
