import type { JSX } from 'preact'
import { Text } from './values.js'

/** Lines that begin with `+`, `-` or a space, and then a space. */
export function Diff({ lines }: { lines: readonly string[] }): JSX.Element {
  return (
    <div class="diff">
      {lines.map((line, index) => {
        const Line = line[0] === '+' ? 'ins' : line[0] === '-' ? 'del' : 'div'
        return (
          <Line key={index}>
            <span>{line[0]}</span>
            <Text>{line.slice(2)}</Text>
          </Line>
        )
      })}
    </div>
  )
}
