import type { Command } from 'commander'

const quote = (text: string): string => (/^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`)
/** More than a host in a URL may be an API key or a password. */
const MAY_BE_SECRET = /\/\/[^/,]*(@|\?|\/[^,])/

/** The flags that this command was given, for a hint at the next one. Each has a space before it. */
export function sameFlags(command: Command): string {
  const given = command.options.filter((option) => command.getOptionValueSource(option.attributeName()) === 'cli')
  return given
    .flatMap((option) =>
      [command.getOptionValue(option.attributeName())].flat().map((value) => {
        if (typeof value === 'boolean') return ` ${option.long}`
        const isHidden = /rpc$/.test(String(option.long)) && MAY_BE_SECRET.test(value)
        return ` ${option.long} ${isHidden ? 'URL' : quote(String(value))}`
      }),
    )
    .join('')
}
