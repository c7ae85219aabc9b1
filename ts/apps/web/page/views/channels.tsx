import type { JSX } from 'preact'
import { type Channel, findChannels } from '../../../../domains/escrow/channel.js'
import { unixNow } from '../../../../foundation/text/duration.js'
import { Card, Facts } from '../parts/layout.js'
import { Party } from '../parts/party.js'
import { Await, Badge, Empty } from '../parts/states.js'
import { Amount, counted, Time } from '../parts/values.js'
import { client, subnet, useChain } from '../state/subnet.js'

const MAX_SHOWN = 50

function ChannelCard({ from, to, token, closed, expiresAt, sigil }: Channel): JSX.Element {
  const ended = closed || expiresAt <= unixNow()
  const badge = ended ? <Badge tone="plain">{closed ? 'Closed' : 'Expired'}</Badge> : <Badge tone="info">Open</Badge>
  return (
    <Card title={`Channel ${sigil}`} aside={badge}>
      {(to.deposited ? [from, to] : [from]).map((side) => {
        const claimed = BigInt(side.settled.total)
        const left = side.refunded ? 0n : side.deposited - claimed
        return (
          <div key={side.party} class="stack figures">
            <p>
              <Party id={side.party} /> pays <Party id={(side === from ? to : from).party} />
            </p>
            <progress aria-label="The part that is claimed" max={Number(side.deposited) || 1} value={Number(claimed)} />
            <Facts
              of={{
                Deposited: <Amount token={token} value={side.deposited} />,
                [`Claimed, for ${counted(side.settled.length, 'turn')}`]: <Amount token={token} value={claimed} />,
                [ended ? 'Due back' : 'Due back, unless claimed']: <Amount token={token} value={left} />,
                Ends: !ended && <Time at={expiresAt} />,
              }}
            />
          </div>
        )
      })}
      {[from, to].map(
        ({ party, credit }) =>
          credit > 0n && (
            <p key={party}>
              <Amount token={token} value={credit} /> is due to <Party id={party} />, who can collect it.
            </p>
          ),
      )}
    </Card>
  )
}

export function Channels(): JSX.Element {
  const loaded = useChain(() => findChannels(client, { ...subnet, last: MAX_SHOWN }), [])
  return (
    <Await loaded={loaded}>
      {(channels) => (
        <>
          {channels.toReversed().map((channel) => (
            <ChannelCard key={channel.channelId} {...channel} />
          ))}
          {channels.length === MAX_SHOWN && <small>These are the newest {MAX_SHOWN}.</small>}
          {channels.length === 0 && (
            <Empty icon="tasks" title="No channel has been opened">
              A channel pays for a conversation, turn by turn. <code>humreg escrow open</code> makes one.
            </Empty>
          )}
        </>
      )}
    </Await>
  )
}
