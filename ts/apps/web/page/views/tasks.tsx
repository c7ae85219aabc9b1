import type { JSX } from 'preact'
import { useRef, useState } from 'preact/hooks'
import { listTasks, type TaskList } from '../../../../domains/tasks/read.js'
import { Filters, Heading } from '../parts/layout.js'
import { Await, Empty } from '../parts/states.js'
import { TaskBadge } from '../parts/task-status.js'
import { Amount, counted, Text, Time } from '../parts/values.js'
import { account } from '../state/account.js'
import { useStore } from '../state/hooks.js'
import { client, subnet, useChain } from '../state/subnet.js'
import { Activity } from './activity.js'
import { Channels } from './channels.js'

type Tab = 'all' | 'open' | 'mine' | 'channels'
const PAGE = 30
const NONE = { all: 'No task has been posted', open: 'No bounty is open', mine: 'Nothing waits for you' }

function TaskRow(task: TaskList['tasks'][number]): JSX.Element {
  return (
    <li>
      <a class="row" href={`#/task/${task.taskId}`}>
        <div>
          <strong>
            <Text>{task.title ?? (task.private ? 'A private task' : 'A task whose text could not be fetched')}</Text>
          </strong>
          <p>
            <Amount token={task.token} value={task.amount} /> · {task.step} of {counted(task.steps.length, 'step')} paid
            · {task.dueAt ? 'due' : 'ended'} <Time at={task.dueAt ?? task.since} />
          </p>
        </div>
        <TaskBadge status={task.status} />
      </a>
    </li>
  )
}

function Tasks({ tab, dueFrom }: { tab: keyof typeof NONE; dueFrom?: `0x${string}` }): JSX.Element {
  const limit = useRef(PAGE)
  const status = tab === 'open' ? 'open' : undefined
  const loaded = useChain(() => listTasks(client, { ...subnet, status, dueFrom, limit: limit.current }), [tab, dueFrom])
  function showMore(): void {
    limit.current += PAGE
    loaded.reload()
  }
  return (
    <Await loaded={loaded}>
      {({ tasks, more }) =>
        tasks.length ? (
          <>
            <ul class="rows" aria-label="Tasks">
              {tasks.map((task) => (
                <TaskRow key={task.taskId} {...task} />
              ))}
            </ul>
            {more && (
              <button type="button" onClick={showMore}>
                Show more
              </button>
            )}
          </>
        ) : (
          <Empty icon="tasks" title={NONE[tab]}>
            <code>humreg task create</code> posts a task and locks its pay.
          </Empty>
        )
      }
    </Await>
  )
}

export function View(): JSX.Element {
  const me = useStore(account)
  const [tab, setTab] = useState<Tab>('all')
  const tabs: [Tab, string][] = [
    ['all', 'All tasks'],
    ['open', 'Open bounties'],
    ['mine', 'Waiting for you'],
    ['channels', 'Channels'],
  ]
  return (
    <>
      <Heading title="Tasks and channels">Work with its pay locked, and conversations paid by the turn.</Heading>
      <Filters<Tab> label="Show" value={tab} set={setTab} options={tabs.filter(([key]) => me || key !== 'mine')} />
      {tab === 'channels' ? <Channels /> : <Tasks tab={tab} dueFrom={tab === 'mine' ? me?.address : undefined} />}
      <Activity />
    </>
  )
}
