export type { EmailOptions } from './channels/email.js'
export type { SmsOptions } from './channels/sms.js'
export type { HumOptions } from './hum/link.js'
export { type Router, type RouterOptions, startRouter } from './start.js'
