import type { Command } from 'commander'
import { defineChannels } from './escrow/channels.js'
import { defineTurns } from './escrow/turns.js'

export function define(command: Command): void {
  defineChannels(command)
  defineTurns(command)
}
