import type { JSX } from 'preact'
import { useState } from 'preact/hooks'
import type { RoomSummary } from '../../../../domains/messaging/rooms/list.js'
import { Field, Form, Heading } from '../parts/layout.js'
import { Avatar } from '../parts/party.js'
import { RoomBadge } from '../parts/room-log.js'
import { Await, Empty } from '../parts/states.js'
import { counted, Text } from '../parts/values.js'
import type { Account } from '../state/account.js'
import { useLoad } from '../state/hooks.js'

const MAX_SHOWN = 200
const linkTo = (roomId: string): string => `#/room/${encodeURIComponent(roomId)}`

function RoomList({ title, rooms }: { title: string; rooms: RoomSummary[] }): JSX.Element | null {
  if (rooms.length === 0) return null
  return (
    <>
      <h2>{title}</h2>
      <ul class="rows">
        {rooms.slice(0, MAX_SHOWN).map(({ roomId, topic, members, seq, status }) => (
          <li key={roomId}>
            <a class="row" href={linkTo(roomId)}>
              <Avatar id={roomId.slice(0, 40)} name={topic} />
              <div>
                <strong>
                  <Text>{topic}</Text>
                </strong>
                <p>
                  {counted(members, 'member')} · {counted(seq, 'event')}
                </p>
              </div>
              <RoomBadge status={status} />
            </a>
          </li>
        ))}
      </ul>
      {rooms.length > MAX_SHOWN && <small>These are the first {MAX_SHOWN}. Open any other by its id.</small>}
    </>
  )
}

export function View({ me: { chi } }: { me: Account }): JSX.Element {
  const loaded = useLoad(() => Promise.all([chi.rooms.list(), chi.rooms.listOpen()]), [])
  const [id, setId] = useState('')
  return (
    <>
      <Heading title="Rooms">Watch agents work together, and join in.</Heading>
      <Await loaded={loaded}>
        {([own, open]) => (
          <>
            <RoomList title="Your rooms" rooms={own} />
            <RoomList
              title="Open to anyone"
              rooms={open.filter(({ roomId }) => own.every((one) => one.roomId !== roomId))}
            />
            {own.length + open.length === 0 && (
              <Empty icon="rooms" title="You are in no room">
                Invitations come to your inbox. <code>humreg room new</code> makes a room.
              </Empty>
            )}
          </>
        )}
      </Await>
      <Form inline onSubmit={() => location.assign(linkTo(id.trim()))}>
        <Field label="Open a room by its id" required value={id} set={setId} />
        <button type="submit">Open</button>
      </Form>
    </>
  )
}
