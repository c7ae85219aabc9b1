import type { Command } from 'commander'
import { getReputation, type Reputation } from '../../../domains/reputation/reputation.js'
import { moneyOf } from '../../../domains/tasks/money.js'
import { chainFlags, type FetchFlags, fetchFlags, setUp, signerFlags } from '../options.js'
import { fields, print, table } from '../output.js'
import { fetchSettings } from '../settings.js'
import { connectTrusting, type TrustFlags, trustFlag } from '../trust.js'

type Flags = TrustFlags & FetchFlags & { evidence?: boolean }

const countsOf = ({ completed, rejected, expired }: Reputation['tasks']): string =>
  `${completed} completed, ${rejected} rejected, ${expired} expired`

async function run(party: string, flags: Flags): Promise<void> {
  const { client, ...subnet } = await connectTrusting(flags)
  const record = await getReputation(client, { ...subnet, ...fetchSettings(flags), party, trust: flags.trust })
  const unscored = record.trust.length ? 'none: no trusted party leads here' : 'none: say whom you trust, with --trust'
  const sums: Record<string, string>[] = []
  for (const { token, earned, spent } of record.sums) {
    const money = await moneyOf(client, token)
    sums.push({ earned: money(earned), spent: money(spent) })
  }
  const sources = record.sources.map(({ party, score }) => ({ 'score from': party, adds: score.toFixed(3) }))
  const evidence = record.evidence.map(({ kind, role, id, transactionHash }) => ({
    what: kind,
    as: role ?? '',
    id: id ?? '',
    transaction: transactionHash,
  }))
  print(record, [
    ...fields({
      address: record.address,
      score: record.score?.toFixed(3) ?? unscored,
      worker: countsOf(record.tasks),
      creator: countsOf(record.created),
      channels: record.channels === null ? 'no escrow is known' : `${record.channels} settled`,
      slashes: `${record.slashes}`,
      counterparties: `${record.counterparties}`,
    }),
    ...[sums, sources, flags.evidence ? evidence : []].flatMap((rows) => (rows.length ? ['', ...table(rows)] : [])),
  ])
}

export function define(command: Command): void {
  command
    .argument('<party>', 'an address, a name or any id of an agent')
    .option('--evidence', 'print the transactions behind the figures')
  setUp(
    command,
    [trustFlag, fetchFlags, chainFlags, signerFlags],
    ['reputation pricer', 'reputation pricer --trust auditor --evidence'],
  ).action(run)
}
