export {
  createPayingFetch,
  type PaidResponse,
  type PayingFetch,
  type PayingFetchOptions,
  type Payment,
} from './fetch.js'
export { createPaywall, type Paywall, type PaywallOptions } from './paywall.js'
