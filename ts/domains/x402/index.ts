export { createPayingFetch, type PayingFetch, type PayingFetchOptions } from './http/fetch.js'
export type { PaywallOptions } from './http/gate.js'
export type { PaidResponse, Payment } from './http/paid-response.js'
export { createPaywall, type Paywall } from './http/paywall.js'
