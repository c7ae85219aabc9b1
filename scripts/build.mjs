// Builds dist/: the library, which imports its dependencies; the CLI, which bundles them to start quickly; and types.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { build } from 'esbuild'

const LAUNCHER = `#!/usr/bin/env node
import { createRequire } from 'node:module'
if (process.argv[2] === 'hash') createRequire(import.meta.url)('./hash.cjs')
else await import('./all.js')
`

/** @type {import('esbuild').BuildOptions} */
const common = {
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  chunkNames: 'chunks/[name]-[hash]',
  logLevel: 'warning',
}

/**
 * The licence texts of the packages that a bundle copies code from.
 * @param {import('esbuild').Metafile} metafile
 * @returns {string}
 */
function licencesOf(metafile) {
  const folders = Object.keys(metafile.inputs).flatMap(
    (path) => path.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
  )
  return [...new Set(folders)]
    .sort()
    .map((folder) => {
      const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'))
      const files = readdirSync(folder).filter((file) => /^licen[cs]e/i.test(file))
      return [
        `# ${name} ${version} (${license})`,
        ...files.map((file) => readFileSync(`${folder}/${file}`, 'utf8')),
      ].join('\n\n')
    })
    .join('\n\n')
}

for (const folder of ['dist/lib', 'dist/cli']) rmSync(folder, { recursive: true, force: true })

await build({
  ...common,
  entryPoints: ['ts/index.ts', 'ts/apps/dev/index.ts', 'ts/apps/router/index.ts', 'ts/apps/mcp/index.ts'],
  outbase: 'ts',
  outdir: 'dist/lib',
  packages: 'external',
})

const cli = await build({
  ...common,
  entryPoints: ['ts/apps/cli/entries/all.ts'],
  outdir: 'dist/cli',
  mainFields: ['module', 'main'],
  // Only the servers load these, and PGlite finds its WebAssembly beside its own files.
  external: ['@electric-sql/pglite', 'pg', 'nodemailer', '@modelcontextprotocol/server'],
  minifySyntax: true,
  metafile: true,
  // Bundled CommonJS packages require Node's own modules.
  banner: {
    js: "import { createRequire as _createRequire } from 'node:module'; const require = _createRequire(import.meta.url);",
  },
})
writeFileSync('dist/cli/LICENSES.txt', licencesOf(cli.metafile))
await build({
  ...common,
  entryPoints: ['ts/apps/cli/entries/hash.ts'],
  outfile: 'dist/cli/hash.cjs',
  format: 'cjs',
  splitting: false,
  mainFields: ['module', 'main'],
  minify: true,
})
writeFileSync('dist/cli/main.js', LAUNCHER, { mode: 0o755 })

if (!process.argv.includes('--no-types')) {
  rmSync('dist/types', { recursive: true, force: true })
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json'], { stdio: 'inherit' })
}
