// Whom each message went to, so that `status` finds its router from the id alone.
import { mkdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { SendResult } from '../../domains/messaging/send.js'
import { messageOf } from '../../foundation/errors.js'
import { notice } from './output.js'
import { cacheFolder } from './settings.js'

const folder = (): string => join(cacheFolder(), 'sent')

export async function rememberSent({ messageId, to }: SendResult): Promise<void> {
  await mkdir(folder(), { recursive: true, mode: 0o700 })
    .then(() => writeFile(join(folder(), messageId), to))
    .catch((error) => notice(`warning: \`humreg status\` will need --to for this message: ${messageOf(error)}`))
}

export function recipientOf(messageId: string): Promise<string | undefined> {
  return readFile(join(folder(), encodeURIComponent(messageId)), 'utf8').catch(() => undefined)
}
