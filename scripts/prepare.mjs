// Makes an installed checkout ready for use.
import { existsSync, writeFileSync } from 'node:fs'

// forge reads .env by itself, so a plain `forge test` then works offline too. foundry.toml can't name the script:
// Windows can't run it.
if (process.platform !== 'win32' && !existsSync('.env')) {
  writeFileSync(
    '.env',
    '# Lets forge use the compiler in node_modules. Comment it out, and forge downloads solc.\nFOUNDRY_SOLC=./scripts/solc.cjs\n',
  )
}

if (!process.argv.includes('--no-build')) await import('./build.mjs')
