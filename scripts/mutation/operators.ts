import { descendantsOf, type Node } from './ast.js'

const SHIFTED: Record<string, string> = { '<': '<=', '<=': '<', '>': '>=', '>=': '>' }
const NEGATED: Record<string, string> = { '<': '>=', '<=': '>', '>': '<=', '>=': '<', '==': '!=', '!=': '==' }
const SWAPPED: Record<string, string> = {
  '+': '-',
  '-': '+',
  '*': '/',
  '/': '*',
  '%': '/',
  '<<': '>>',
  '>>': '<<',
  '&': '|',
  '|': '&',
  '^': '|',
}
const OPPOSITE: Record<string, string> = { 'Math.min': 'Math.max', 'Math.max': 'Math.min' }
const PACKERS = ['abi.encode', 'abi.encodePacked', 'bytes.concat']
const STATEMENTS = ['ExpressionStatement', 'EmitStatement', 'RevertStatement', 'InlineAssembly', 'Break', 'Continue']

const typeOf = (node: Node) => node.typeDescriptions?.typeString ?? ''

export function canDrop(node: Node, parent: Node, within: Node): boolean {
  // Such a statement goes when its condition is made false.
  if (parent.trueBody === node && !parent.falseBody) return false
  // solc refuses a function that may leave the storage pointer that it returns unset.
  if (descendantsOf(within.returnParameters).some(({ storageLocation }) => storageLocation === 'storage')) {
    if (node.nodeType === 'Return' || (node.expression && typeOf(node.expression).endsWith('pointer'))) return false
  }
  if (node.nodeType === 'Return') return node.expression?.nodeType !== 'Literal'
  return STATEMENTS.includes(node.nodeType)
}

/** The expressions of the same type that may stand in for this one. */
export function replacementsOf(node: Node, parent: Node, textOf: (node: Node) => string): string[] {
  const decides = parent.condition === node && parent.nodeType !== 'ForStatement'
  const changed = changesOf(node, decides, textOf)
  return decides ? ['true', 'false', ...changed] : changed
}

/** A condition that is made both true and false is not negated as well. */
function changesOf(node: Node, decides: boolean, textOf: (node: Node) => string): string[] {
  const { operator } = node
  const operand = (part: Node) => (part.nodeType === 'BinaryOperation' ? `(${textOf(part)})` : textOf(part))
  switch (node.nodeType) {
    case 'BinaryOperation': {
      // Arithmetic on literals has no run-time type to switch on.
      if (typeOf(node).startsWith('int_const')) return []
      if (operator === '&&' || operator === '||') return [textOf(node.leftExpression), textOf(node.rightExpression)]
      return [SHIFTED[operator], decides ? undefined : NEGATED[operator], SWAPPED[operator]]
        .filter(Boolean)
        .map((other) => `${operand(node.leftExpression)} ${other} ${operand(node.rightExpression)}`)
    }
    case 'Assignment':
      if (operator === '=') return []
      return ['=', `${SWAPPED[operator.slice(0, -1)]}=`].map(
        (other) => `${textOf(node.leftHandSide)} ${other} ${textOf(node.rightHandSide)}`,
      )
    case 'UnaryOperation':
      return operator === 'delete' || decides ? [] : [textOf(node.subExpression)]
    case 'Literal':
      return node.kind === 'bool' ? [String(node.value !== 'true')] : []
    case 'FunctionCall': {
      const callee = textOf(node.expression as Node)
      const args = node.arguments.map(textOf)
      if (callee in OPPOSITE) return [`${OPPOSITE[callee]}(${args.join(', ')})`]
      return PACKERS.includes(callee) ? args.map((_, index) => `${callee}(${args.toSpliced(index, 1).join(', ')})`) : []
    }
    default:
      return []
  }
}
