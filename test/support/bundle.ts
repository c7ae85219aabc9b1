import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { build as esbuild } from 'esbuild'
import { build as vite } from 'vite'
import { tempFolder } from './temp.js'

function projectWith(program) {
  const folder = tempFolder()
  mkdirSync(join(folder, 'node_modules'))
  symlinkSync(resolve('.'), join(folder, 'node_modules/humreg'))
  symlinkSync(resolve('node_modules/viem'), join(folder, 'node_modules/viem'))
  writeFileSync(join(folder, 'main.js'), program)
  return folder
}

/** Each bundles a user's program into one file, with the tool's defaults, and gives its code and the warnings. */
export const bundlers = {
  async esbuild(program, options = {}) {
    const entryPoints = [join(projectWith(program), 'main.js')]
    const { outputFiles, warnings } = await esbuild({
      entryPoints,
      bundle: true,
      minify: true,
      format: 'esm',
      write: false,
      logLevel: 'silent',
      tsconfigRaw: {},
      ...options,
    })
    return { code: outputFiles[0].text, warnings: warnings.map(({ text }) => text) }
  },
  async vite(program) {
    const root = projectWith(program)
    const warnings = []
    const note = (message) => void warnings.push(message)
    const customLogger = {
      info: () => undefined,
      warn: note,
      warnOnce: note,
      error: note,
      clearScreen: () => undefined,
      hasErrorLogged: () => false,
    }
    const rolldownOptions = {
      input: join(root, 'main.js'),
      output: { codeSplitting: false },
      checks: { pluginTimings: false },
    }
    const { output } = await vite({
      root,
      configFile: false,
      customLogger,
      build: { write: false, chunkSizeWarningLimit: 5000, rolldownOptions },
    })
    return { code: output[0].code, warnings }
  },
}
