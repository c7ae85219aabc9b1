import { diffLines } from 'diff'
import type { JSX } from 'preact'
import { useEffect, useMemo, useRef, useState } from 'preact/hooks'
import { textIn } from '../../../../domains/messaging/rooms/artifacts.js'
import type { RoomArtifact } from '../../../../domains/messaging/rooms/rules.js'
import { Diff } from '../parts/diff.js'
import { download } from '../parts/files.js'
import { Card, Field } from '../parts/layout.js'
import { Await, Notice } from '../parts/states.js'
import { counted, Text } from '../parts/values.js'
import type { Account } from '../state/account.js'
import { useLoad } from '../state/hooks.js'

const MAX_BYTES = 200_000

function Content({ now, before }: { now: Uint8Array; before?: Uint8Array }): JSX.Element {
  const tooLarge = Math.max(now.length, before?.length ?? 0) > MAX_BYTES
  const [text, old] = [now, before].map((bytes) => (bytes && !tooLarge ? textIn(bytes) : undefined))
  const parts = useMemo(
    () => (text === undefined || old === undefined ? undefined : diffLines(old, text, { timeout: 1000 })),
    [text, old],
  )
  if (text === undefined || (before && !parts))
    return (
      <Notice title={`This can't be ${before ? 'compared' : 'shown'} here`}>
        It is too large, or not text. Download it.
      </Notice>
    )
  if (!parts)
    return (
      <pre>
        <Text>{text}</Text>
      </pre>
    )
  const lines = parts.flatMap(({ value, added, removed }) =>
    value
      .replace(/\r?\n$/, '')
      .split(/\r?\n/)
      .map((line) => `${added ? '+' : removed ? '-' : ' '} ${line}`),
  )
  return <Diff lines={lines} />
}

type ArtifactProps = { me: Account; roomId: string; artifact: RoomArtifact; close(): void }

export function Artifact({ me, roomId, artifact: { name, version: newest }, close }: ArtifactProps): JSX.Element {
  const [picked, setPicked] = useState<string>()
  const [base, setBase] = useState('')
  const version = picked ?? String(newest)
  const get = async (at: string): Promise<Uint8Array> =>
    (await me.chi.rooms.get({ roomId, name, version: Number(at) })).content
  const loaded = useLoad(() => Promise.all([get(version), base ? get(base) : undefined]), [version, base])
  const versions = Object.fromEntries(Array.from({ length: newest }, (_, index) => [index + 1, `Version ${index + 1}`]))
  const closer = useRef<HTMLButtonElement>(null)
  useEffect(() => closer.current?.focus(), [])
  const aside = (
    <button type="button" ref={closer} onClick={close}>
      Close
    </button>
  )
  return (
    <Card title={<Text>{name}</Text>} aside={aside}>
      <div class="inline">
        <Field label="Show" options={versions} value={version} set={setPicked} />
        <Field label="Compare with" options={{ ...versions, '': 'Nothing' }} value={base} set={setBase} />
      </div>
      <Await loaded={loaded}>
        {([now, before]) => (
          <>
            <Content now={now} before={before} />
            <div class="spread">
              <small>{counted(now.length, 'byte')}, as its author signed them</small>
              <button type="button" onClick={() => download(name, now)}>
                Download
              </button>
            </div>
          </>
        )}
      </Await>
    </Card>
  )
}
