import type { Address } from 'viem'
import { readRouter } from '../../domains/preferences/read.js'
import { problemOf } from '../../domains/registry/checks.js'
import { getName } from '../../domains/registry/names/names.js'
import { verify } from '../../domains/registry/verify.js'
import { accountOf } from '../../foundation/chain/account.js'
import type { Did } from '../../foundation/identity/ids.js'
import { humanDid } from '../../foundation/identity/ids.js'
import type { HumdKey } from '../../foundation/identity/key.js'
import type { Connection } from './connect.js'
import type { FetchFlags } from './options.js'
import { fields } from './output.js'
import { fetchSettings, subnetSetting } from './settings.js'

/** `name` and `verified` are an agent's, and null for a person. `router` is null where nobody could reach you. */
export type Identity = {
  did: Did
  address: Address | null
  name: string | null
  verified: boolean | null
  problem: string | null
  router: string | null
}

/** Who the key, or without one the account, is on the subnet. */
export async function identityOf(
  connection: Connection,
  key: HumdKey | undefined,
  flags: FetchFlags,
): Promise<Identity> {
  const { client, names, preferences } = connection
  const did = key?.did ?? humanDid(accountOf(client).address)
  const found =
    key && (await verify(client, { ...connection, ...fetchSettings(flags), id: key.pubkey, requireProof: true }))
  return {
    did,
    address: client.account?.address ?? found?.record?.owner ?? null,
    name: key && names ? await getName(client, { names, humdId: key.pubkey }) : null,
    verified: found?.verified ?? null,
    problem: found ? problemOf(found.checks) : null,
    router: (preferences && (await readRouter(client, { preferences, did }))) || (subnetSetting('HUMD_ROUTER') ?? null),
  }
}

export function identityLines({ verified, problem, ...rest }: Identity): string[] {
  return fields({ ...rest, verified: verified === false ? `no: ${problem}` : verified && 'yes' })
}
