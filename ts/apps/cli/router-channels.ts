// The variables that turn on a router's email and SMS.
import { InputError } from '../../foundation/errors.js'
import type { RouterOptions } from '../router/start.js'
import { env } from './settings.js'

/** The values of variables that make sense only together. */
function together<const Names extends readonly string[]>(
  ...names: Names
): { [Index in keyof Names]: string } | undefined {
  const missing = names.filter((name) => !env(name))
  if (missing.length === names.length) return undefined
  if (missing.length)
    throw new InputError('BAD_USAGE', `Set ${missing.join(' and ')} too, or none of ${names.join(', ')}.`)
  return names.map(env) as never
}

export function channelSettings(dailyLimit?: number): Pick<RouterOptions, 'email' | 'sms'> {
  const smtp = together('SMTP_URL', 'SMTP_FROM')
  const twilio = together('TWILIO_ACCOUNT_SID', 'TWILIO_AUTH_TOKEN', 'TWILIO_FROM')
  return {
    email: smtp && { url: smtp[0], from: smtp[1] },
    sms: twilio && {
      accountSid: twilio[0],
      authToken: twilio[1],
      from: twilio[2],
      apiUrl: env('TWILIO_API_URL'),
      dailyLimit,
    },
  }
}
