import { readFileSync } from 'node:fs'

/** A test-only contract from forge's output, which `npm test` builds before it runs vitest. */
export function artifact(name: string, file = name) {
  const { abi, bytecode } = JSON.parse(readFileSync(`out/${file}.sol/${name}.json`, 'utf8'))
  return { abi, bytecode: bytecode.object }
}

/** A contract as a release deployed it. The default is the first. */
export function released(name: string, fixtures = 'version-1') {
  return {
    abi: artifact(name).abi,
    bytecode: JSON.parse(readFileSync(`test/fixtures/${fixtures}/bytecode.json`, 'utf8'))[name],
  }
}
