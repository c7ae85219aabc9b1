import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { transformSync } from 'esbuild'
import { tempFolder } from './temp.js'

/**
 * Strips the types from a program of examples/, and gives the path of a file that plain Node can run. The program
 * imports the built package, as a user's would. Under tsx it would first compile all of ts/.
 */
export function compileExample(name: string): string {
  const folder = tempFolder()
  mkdirSync(join(folder, 'node_modules'))
  symlinkSync(resolve('.'), join(folder, 'node_modules/humreg'))
  symlinkSync(resolve('node_modules/viem'), join(folder, 'node_modules/viem'))
  const file = join(folder, `${name}.mjs`)
  writeFileSync(file, transformSync(readFileSync(`examples/${name}.ts`, 'utf8'), { loader: 'ts' }).code)
  return file
}
