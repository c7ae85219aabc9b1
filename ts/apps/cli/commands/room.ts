import type { Command } from 'commander'
import { defineFiles } from './room/files.js'
import { defineMembers } from './room/members.js'
import { defineProofs } from './room/proofs.js'
import { defineThread } from './room/thread.js'

export function define(command: Command): void {
  defineMembers(command)
  defineThread(command)
  defineFiles(command)
  defineProofs(command)
}
