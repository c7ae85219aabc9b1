// Puts an empty PGlite database in dist/, which a new router unpacks. Running initdb in WebAssembly takes seconds, so
// the archive is made once for each version of PGlite and of this script, and kept under node_modules.
import { createHash } from 'node:crypto'
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'

const { version } = JSON.parse(readFileSync('node_modules/@electric-sql/pglite/package.json', 'utf8'))
const recipe = createHash('sha256')
  .update(readFileSync(import.meta.filename))
  .digest('hex')
  .slice(0, 16)
const kept = `node_modules/.cache/humreg/blank-${version}-${recipe}.tar.gz`

if (!existsSync(kept)) {
  const { PGlite } = await import('@electric-sql/pglite')
  const database = await PGlite.create()
  // Only `create database` needs the templates, which are most of the files that a router syncs at each start.
  await database.exec('update pg_database set datistemplate = false')
  await database.exec('drop database template0')
  await database.exec('drop database template1')
  await database.exec('checkpoint')
  const archive = await database.dumpDataDir('gzip')
  await database.close()

  const draft = `${kept}.${process.pid}.tmp`
  mkdirSync(dirname(kept), { recursive: true })
  writeFileSync(draft, new Uint8Array(await archive.arrayBuffer()))
  renameSync(draft, kept)
}
cpSync(kept, 'dist/database/blank.tar.gz')
