// The names under which a buyer's deposits are stored before they are sent. A purse is one buyer at one escrow.

export const openingName = (purse: string, payTo: string, token: string): string =>
  `open ${purse} ${payTo} ${token}`.toLowerCase()

/** Once a top-up has landed, the channel's deposit is another, and so is the name of the next. */
export const topUpName = (purse: string, channelId: string, deposited: bigint): string =>
  `top-up ${purse} ${channelId} ${deposited}`
