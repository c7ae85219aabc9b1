export { taskBoardAbi, taskBoardBytecode } from '../../generated/TaskBoard.js'
export {
  acceptResult,
  approvePlan,
  cancelTask,
  claimTask,
  collectTaskCredit,
  decideDispute,
  declinePlan,
  disputeRejection,
  proposePlan,
  rejectResult,
  settleTask,
  shareTaskTexts,
  submitResult,
  type TaskActionOptions,
  type TaskVerdictOptions,
} from './act.js'
export { type CreateTaskOptions, createTask } from './create.js'
export { getTaskHistory, type TaskEvent } from './history.js'
export { getAllTasks, type ListTasksOptions, listTasks, type ShownTask, showTask, type TaskList } from './read.js'
export type { ResultReceipt } from './receipt.js'
export { type PlannedStep, parsePlan } from './steps.js'
export { getTask, getTaskCredit, type Task, type TaskDuty, type TaskOptions, type TaskStatus } from './task.js'
export type { TaskText } from './texts.js'
export type { TaskWriteOptions, TaskWriteResult } from './transact.js'
