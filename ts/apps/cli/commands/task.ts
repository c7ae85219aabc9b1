import type { Command } from 'commander'
import { defineActions } from './task/actions.js'
import { defineCreate } from './task/create.js'
import { defineViews } from './task/views.js'

export function define(command: Command): void {
  defineCreate(command)
  defineActions(command)
  defineViews(command)
}
