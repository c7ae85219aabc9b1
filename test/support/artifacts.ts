import { readFileSync } from 'node:fs'

/** A test-only contract from forge's output, which `npm test` builds before it runs vitest. */
export function artifact(name: string, file = name) {
  const { abi, bytecode } = JSON.parse(readFileSync(`out/${file}.sol/${name}.json`, 'utf8'))
  return { abi, bytecode: bytecode.object }
}
