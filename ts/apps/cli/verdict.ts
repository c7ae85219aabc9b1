import type { Check, Verdict } from '../../domains/registry/checks.js'
import { EXIT, fields, print } from './output.js'

const VERDICTS: Record<Verdict, { words: string; exit: number }> = {
  verified: { words: 'verified', exit: EXIT.yes },
  failed: { words: 'NOT verified', exit: EXIT.no },
  unknown: { words: 'could not check', exit: EXIT.unknown },
}

/** Prints each check and the verdict on `subject`, and sets the exit code. */
export function printVerdict(result: { verdict: Verdict; checks: Record<string, Check> }, subject: string): void {
  const { words, exit } = VERDICTS[result.verdict]
  const checks = Object.entries(result.checks).map(([name, { status, detail }]) => [
    name,
    `${status.padEnd(7)}  ${detail}`,
  ])
  print(result, [...fields(Object.fromEntries(checks)), `${words}: ${subject}`])
  process.exitCode = exit
}
