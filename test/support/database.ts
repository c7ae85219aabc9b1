import { createHash, randomBytes } from 'node:crypto'
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { openEmbedded, openPostgres } from '../../ts/apps/router/storage/database.js'
import { MIGRATIONS, migrate } from '../../ts/apps/router/storage/migrations.js'
import { tempFolder } from './temp.js'

/** Set by .ci/postgres. With it, the router's tests run on PostgreSQL. */
export const POSTGRES = process.env.TEST_DATABASE_URL

const CACHE = resolve('node_modules/.cache/humreg')
/** The files that decide what a template holds. */
const TEMPLATE_SOURCES = [
  'dist/database/blank.tar.gz',
  'test/support/database.ts',
  ...['embedded', 'engine', 'disk', 'migrations'].map((name) => `ts/apps/router/storage/${name}.ts`),
]

type Schema = 'none' | 'current'
const templates: Partial<Record<Schema, Promise<string>>> = {}

async function makeTemplate(folder: string, schema: Schema): Promise<void> {
  const database = await openEmbedded(folder)
  try {
    // Clearing the usual 128 MB is half of each start, and a worker that large is slow to start child processes.
    await database.sql("alter system set shared_buffers = '8MB'")
    if (schema === 'current') await database.transaction((sql) => migrate(sql, MIGRATIONS))
  } finally {
    await database.close()
  }
}

/** The folder of an embedded database with no rows. It is made once, and kept until one of its sources changes. */
async function template(schema: Schema): Promise<string> {
  const hash = createHash('sha256').update(schema)
  for (const path of TEMPLATE_SOURCES) hash.update(readFileSync(path))
  const folder = join(CACHE, `database-${hash.digest('hex').slice(0, 16)}`)
  if (existsSync(folder)) return folder

  mkdirSync(CACHE, { recursive: true })
  const draft = mkdtempSync(join(CACHE, 'draft-'))
  try {
    await makeTemplate(draft, schema)
    renameSync(draft, folder)
  } catch (error) {
    rmSync(draft, { recursive: true, force: true })
    // Another worker may have finished first.
    if (!existsSync(folder)) throw error
  }
  return folder
}

/**
 * A router's options for an empty database. An embedded one is copied, which is much quicker than making it.
 * With the schema `current`, that copy has its tables already, so the router need not migrate it.
 */
export async function newStorage(schema: Schema = 'none'): Promise<{ dir?: string; databaseUrl?: string }> {
  if (!POSTGRES) {
    templates[schema] ??= template(schema)
    const dir = tempFolder()
    cpSync(await templates[schema], dir, { recursive: true })
    return { dir }
  }
  const name = `test_${randomBytes(8).toString('hex')}`
  const server = await openPostgres(POSTGRES)
  await server.sql(`create database ${name}`).finally(server.close)
  return { databaseUrl: new URL(name, POSTGRES).href }
}

export const openStorage = ({ dir, databaseUrl }) => (dir ? openEmbedded(dir) : openPostgres(databaseUrl))
