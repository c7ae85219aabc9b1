// What a page is told of its subnet, in subnet.json. It takes this from nowhere else, so no link can change it.
import type { Hex } from 'viem'
import type { Deployment } from '../../domains/subnet/deployment.js'

export type Site = {
  deployment: Deployment
  allowPrivate: boolean
  /** Sources that the page may contact besides the deployment's RPC, gateways and router. */
  connect?: string[]
  /** A dev subnet's public key, which the page offers as a ready account. */
  devKey?: Hex
}

export const SITE_FILE = 'subnet.json'
