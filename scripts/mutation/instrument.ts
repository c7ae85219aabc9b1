import { childrenOf, descendantsOf, type Node, parse, rangeOf, type Source } from './ast.js'
import { canDrop, replacementsOf } from './operators.js'

/** `name` has no line number, so that it outlasts changes elsewhere in the file. */
export type Mutant = { id: number; path: string; line: number; name: string }

/** Neither the contracts nor their tests use the block's randomness, so it is free to choose the mutant. */
const isOn = (id: number) => `block.prevrandao == ${id}`

const textOf = (source: Source, node: Node) => source.bytes.toString('utf8', ...rangeOf(node))

function rewrite(source: Source, node: Node, change: (child: Node) => string, children = childrenOf(node)): string {
  let [done, end] = node.nodeType === 'SourceUnit' ? [0, source.bytes.length] : rangeOf(node)
  let text = ''
  for (const child of children) {
    const [from, to] = rangeOf(child)
    const changed = change(child)
    if (changed === textOf(source, child)) continue
    text += source.bytes.toString('utf8', done, from) + changed
    done = to
  }
  return text + source.bytes.toString('utf8', done, end)
}

/** Rewrites the files so that one build holds every mutant, each behind a run-time switch. */
export function instrument(paths: string[]): { mutants: Mutant[]; files: Map<string, string> } {
  const sources = parse(paths)
  const mutants: Mutant[] = []
  const seen = new Map<string, number>()
  /** When to skip each modifier, by the id of its definition. */
  const skips = new Map<number | undefined, string[]>()

  function add(source: Source, within: Node, node: Node, change: string): number {
    const name = `${within.name || within.kind}: ${textOf(source, node)} => ${change}`.replace(/\s+/g, ' ')
    const count = (seen.get(source.path + name) ?? 0) + 1
    seen.set(source.path + name, count)
    return mutants.push({
      id: mutants.length + 1,
      path: source.path,
      line: source.bytes.toString('utf8', 0, rangeOf(node)[0]).split('\n').length,
      name: count === 1 ? name : `${name} #${count}`,
    })
  }

  function mutate(source: Source, within: Node, parent: Node, node: Node): string {
    if (parent.loopExpression === node) return textOf(source, node)
    let text = rewrite(source, node, (child) => mutate(source, within, node, child))
    for (const other of replacementsOf(node, parent, (part) => textOf(source, part)))
      text = `(${isOn(add(source, within, node, other))} ? (${other}) : (${text}))`
    // With an empty branch first, an `else` that follows still belongs to its own `if`.
    return canDrop(node, parent, within) ? `if (${isOn(add(source, within, node, 'dropped'))}) {} else ${text}` : text
  }

  function mutateDefinition(source: Source, node: Node): string {
    const { body } = node
    if (!body) return textOf(source, node)
    if (node.nodeType === 'ModifierDefinition') {
      const skip = skips.get(node.id)?.join(' || ') ?? 'false'
      return rewrite(source, node, () => `{ if (${skip}) { _; } else ${textOf(source, body)} }`, [body])
    }
    if (!paths.includes(source.path)) return textOf(source, node)
    return rewrite(source, node, () => mutate(source, node, node, body), [body])
  }

  const definitionsOf = ({ ast }: Source) =>
    descendantsOf(ast).filter(({ nodeType }) => /^(Function|Modifier)Definition$/.test(nodeType))

  for (const source of sources.filter(({ path }) => paths.includes(path))) {
    for (const within of definitionsOf(source)) {
      for (const use of within.modifiers?.filter(({ kind }) => kind === 'modifierInvocation') ?? []) {
        if (!within.functionSelector) throw new Error(`Can't drop the modifier of ${within.name}: it has no selector.`)
        const { referencedDeclaration: id } = use.modifierName
        const skip = `${isOn(add(source, within, use, 'dropped'))} && msg.sig == 0x${within.functionSelector}`
        skips.set(id, [...(skips.get(id) ?? []), skip])
      }
    }
  }
  const files = sources.map((source): [string, string] => [
    source.path,
    rewrite(source, source.ast, (node) => mutateDefinition(source, node), definitionsOf(source)),
  ])
  return { mutants, files: new Map(files) }
}
