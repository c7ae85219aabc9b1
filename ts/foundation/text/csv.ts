import { printable } from './printable.js'

/** A spreadsheet runs a cell that starts with one of these, also after spaces and in their full-width forms. */
const FORMULA = /^[\s"']*[=+\-@＝＋－＠]/
/** Where `;` separates cells, as in much of Europe, one could start in the middle of ours. */
const FORMULA_AFTER_SEMICOLON = /;(?=[\s"']*[=+\-@＝＋－＠])/g

function cellOf(text: string): string {
  const plain = printable(text).replace(FORMULA_AFTER_SEMICOLON, ";'")
  const safe = FORMULA.test(plain) ? `'${plain}` : plain
  return /[",;]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe
}

/** CSV as in RFC 4180, in which no cell is a formula, whoever wrote its text. */
export const csvOf = (rows: readonly (readonly string[])[]): string =>
  rows.map((row) => `${row.map(cellOf).join(',')}\r\n`).join('')
