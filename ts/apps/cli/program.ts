import { Command, CommanderError } from 'commander'
import manifest from '../../../package.json' with { type: 'json' }
import { InputError, systemCodeOf } from '../../foundation/errors.js'
import { setProxy } from '../../foundation/platform/proxy-settings.js'
import { nearestWord } from '../../foundation/text/words.js'
import { CATALOG } from './catalog.js'
import { fail, setJson } from './output.js'

type Load = (name: string) => Promise<{ define(command: Command): void }>

function addJsonFlag(command: Command): void {
  if (command.commands.length === 0) command.option('--json', 'print JSON')
  for (const child of command.commands) addJsonFlag(child)
}

async function run(args: string[], load: Load): Promise<void> {
  const program = new Command('humreg')
    .description(`${manifest.description}.`)
    .version(manifest.version)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: () => undefined })
    .addHelpText('after', '\nStart with `humreg dev`. `humreg <command> --help` has examples.')
    .hook('preAction', (_, command) => setJson(Boolean(command.opts().json)))

  const wanted = args[0] === 'help' ? args[1] : args[0]
  for (const [heading, commands] of Object.entries(CATALOG)) {
    for (const [name, summary] of Object.entries(commands)) {
      const command = program.command(name).description(summary).helpGroup(heading)
      if (name !== wanted) continue
      const { define } = await load(name)
      define(command)
      addJsonFlag(command)
    }
  }
  await program.parseAsync(args, { from: 'user' })
}

/** Commander's own hints reach far: for `disallow` it gives `allow`. */
function withoutFarHint(message: string): string {
  const [, cause = message, typed = '', hints = ''] =
    /^(.*unknown \w+ '([^']*)')\n\(Did you mean (?:one of )?(.*)\?\)$/.exec(message) ?? []
  const hint = nearestWord(typed, hints.split(', '))
  return hints && hint ? `${cause} (did you mean ${hint}?)` : cause
}

function usageError({ code, message }: CommanderError): InputError {
  if (code === 'commander.help') return new InputError('BAD_USAGE', 'Name one of the commands.')
  // The value of an unknown flag might be a secret.
  const cause = withoutFarHint(message)
    .replace(/^error: /, '')
    .replace(/(unknown option '[^=']*)=.*'/, "$1'")
    .replaceAll('\n', ' ')
  return new InputError('BAD_USAGE', `${cause.replace(/\.$/, '')}. See --help.`)
}

export async function main(load: Load): Promise<void> {
  // A reader such as `head` may close the pipe early.
  process.stdout.on('error', (error) => process.exit(systemCodeOf(error) === 'EPIPE' ? undefined : 3))

  // `--json` is each command's own flag, but people also put it first.
  const given = process.argv.slice(2)
  const args = given[0] === '--json' ? [...given.slice(1), '--json'] : given
  setJson(args.includes('--json'))
  setProxy(process.env)
  try {
    await run(args, load)
  } catch (error) {
    if (!(error instanceof CommanderError)) fail(error)
    else if (error.exitCode !== 0) fail(usageError(error))
  }
}
