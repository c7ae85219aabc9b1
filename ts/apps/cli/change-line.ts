import { zeroAddress } from 'viem'
import type { RegistryChange } from '../../domains/registry/discovery/changes.js'
import { shortHidOf } from '../../foundation/identity/ids.js'
import { formatTime } from '../../foundation/text/duration.js'
import { excerpt } from '../../foundation/text/printable.js'

function detailOf(change: RegistryChange): string {
  switch (change.type) {
    case 'advertised':
      return `${formatTime(change.updatedAt)} by ${change.owner}: ${excerpt(change.manifestURI, 120)}`
    case 'heartbeat':
      return formatTime(change.updatedAt)
    case 'retired':
      return `by ${change.owner}`
    default:
      return change.to === zeroAddress ? `withdrawn by ${change.from}` : `from ${change.from} to ${change.to}`
  }
}

export function changeLine(change: RegistryChange): string {
  return `block ${change.blockNumber}  ${shortHidOf(change.humdId)}  ${change.type.padEnd(11)}  ${detailOf(change)}`
}
