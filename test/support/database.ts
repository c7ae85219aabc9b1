import { randomBytes } from 'node:crypto'
import { cpSync } from 'node:fs'
import { openEmbedded, openPostgres } from '../../ts/apps/router/storage/database.js'
import { tempFolder } from './temp.js'

/** Set by .ci/postgres. With it, the router's tests run on PostgreSQL. */
export const POSTGRES = process.env.TEST_DATABASE_URL

let blank: Promise<string>

async function makeBlank() {
  const dir = tempFolder()
  await (await openEmbedded(dir)).close()
  return dir
}

/** A router's options for an empty database. An embedded one is copied, which is much quicker than making it. */
export async function newStorage(): Promise<{ dir?: string; databaseUrl?: string }> {
  if (!POSTGRES) {
    blank ??= makeBlank()
    const dir = tempFolder()
    cpSync(await blank, dir, { recursive: true })
    return { dir }
  }
  const name = `test_${randomBytes(8).toString('hex')}`
  const server = await openPostgres(POSTGRES)
  await server.sql(`create database ${name}`).finally(server.close)
  return { databaseUrl: new URL(name, POSTGRES).href }
}

export const openStorage = ({ dir, databaseUrl }) => (dir ? openEmbedded(dir) : openPostgres(databaseUrl))
