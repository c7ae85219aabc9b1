#!/usr/bin/env node
// Stands in for the solc binary, which forge would download, with the compiler from the `solc` package.
const { readFileSync } = require('node:fs')
const solc = require('solc')

if (process.argv.includes('--version')) console.log(`Version: ${solc.version()}`)
else process.stdout.write(solc.compile(readFileSync(0, 'utf8')))
