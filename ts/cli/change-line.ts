import { zeroAddress } from 'viem'
import type { RegistryChange } from '../discovery/changes.js'
import { shortHidOf } from '../identity/ids.js'
import { formatTime } from '../text/duration.js'
import { excerpt } from '../text/printable.js'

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
