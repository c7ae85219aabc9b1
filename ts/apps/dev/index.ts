export type { DevAccount } from './accounts.js'
export { type DevEnv, type DevOptions, type DevSubnet, startDev } from './subnet.js'
