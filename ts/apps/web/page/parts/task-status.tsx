import type { JSX } from 'preact'
import type { TaskStatus } from '../../../../domains/tasks/task.js'
import { Badge, type Tone } from './states.js'

const STATUSES: Record<TaskStatus, [Tone, string]> = {
  open: ['info', 'Open bounty'],
  assigned: ['wait', 'In progress'],
  submitted: ['warn', 'Awaits review'],
  disputed: ['bad', 'Disputed'],
  completed: ['good', 'Completed'],
  cancelled: ['plain', 'Cancelled'],
  expired: ['plain', 'Expired'],
}

export function TaskBadge({ status }: { status: TaskStatus }): JSX.Element {
  return <Badge tone={STATUSES[status][0]}>{STATUSES[status][1]}</Badge>
}
