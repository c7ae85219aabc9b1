import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'

/** The fields of solc's AST that mutation reads. Which of them a node has depends on its `nodeType`. */
export type Node = {
  id: number
  nodeType: string
  src: string
  name: string
  kind: string
  operator: string
  value: string
  storageLocation?: string
  functionSelector?: string
  referencedDeclaration?: number
  typeDescriptions?: { typeString: string | null }
  arguments: Node[]
  modifiers: Node[]
  modifierName: Node
  returnParameters: Node
  body?: Node
  expression?: Node
  condition?: Node
  falseBody?: Node
  trueBody?: Node
  loopExpression?: Node
  leftExpression: Node
  rightExpression: Node
  leftHandSide: Node
  rightHandSide: Node
  subExpression: Node
}

export type Source = { path: string; bytes: Buffer; ast: Node }
type Output = { errors?: { severity: string; formattedMessage: string }[]; sources: Record<string, { ast: Node }> }

/** Type-checks the files, and returns them with all that they import. */
export function parse(paths: string[]): Source[] {
  const solc = createRequire(import.meta.url)('solc')
  const onDisk = (path: string) => (path.startsWith('@') ? `node_modules/${path}` : path)
  const input = {
    language: 'Solidity',
    sources: Object.fromEntries(paths.map((path) => [path, { content: readFileSync(path, 'utf8') }])),
    settings: { outputSelection: { '*': { '': ['ast'] } } },
  }
  const load = (path: string) => ({ contents: readFileSync(onDisk(path), 'utf8') })
  const output: Output = JSON.parse(solc.compile(JSON.stringify(input), { import: load }))
  const failure = output.errors?.find(({ severity }) => severity === 'error')
  if (failure) throw new Error(failure.formattedMessage)
  return Object.entries(output.sources).map(([path, { ast }]) => ({
    path: onDisk(path),
    bytes: readFileSync(onDisk(path)),
    ast,
  }))
}

/** solc counts in bytes. */
export function rangeOf(node: Node): [start: number, end: number] {
  const [start = 0, length = 0] = node.src.split(':').map(Number)
  return [start, start + length]
}

export function childrenOf(node: Node): Node[] {
  return Object.values(node)
    .flat()
    .filter((value): value is Node => typeof value === 'object' && value !== null && 'nodeType' in value)
    .sort((a, b) => rangeOf(a)[0] - rangeOf(b)[0])
}

export const descendantsOf = (node: Node): Node[] =>
  childrenOf(node).flatMap((child) => [child, ...descendantsOf(child)])
