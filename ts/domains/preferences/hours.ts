import { type Hours, WEEKDAYS, type Weekday } from './profile.js'

const DAY = 1440
/** Every zone's offset, and every change of it, falls on a quarter of an hour. */
const STEP = 15
/** A weekly window can be lost to a clock change once. */
const HORIZON = 15 * DAY

/** Throws a RangeError for a zone that this runtime does not know. */
export function clockIn(timeZone: string): Intl.DateTimeFormat {
  return new Intl.DateTimeFormat('en-US', {
    timeZone,
    weekday: 'short',
    hour: 'numeric',
    minute: 'numeric',
    hourCycle: 'h23',
  })
}

function isOpen({ days, from, to }: Hours, day: number, minute: number): boolean {
  const opensOn = (index: number): boolean => days.includes(WEEKDAYS[index % 7] as Weekday)
  if (from < to) return opensOn(day) && minute >= from && minute < to
  return minute >= from ? opensOn(day) : opensOn(day + 6) && minute < to
}

/** The first moment from `time` on at which the window is open, in Unix seconds, or null if there is none. */
export function nextOpening(hours: Hours, time: number): number | null {
  const clock = clockIn(hours.timeZone)
  const first = Math.floor(time / 60)
  for (let quarter = first - (first % STEP); quarter < first + HORIZON; quarter += STEP) {
    const local = Object.fromEntries(clock.formatToParts(quarter * 60_000).map(({ type, value }) => [type, value]))
    const day = WEEKDAYS.indexOf(String(local.weekday).toLowerCase() as Weekday)
    for (let past = Math.max(0, first - quarter); past < STEP; past++) {
      if (isOpen(hours, day, Number(local.hour) * 60 + Number(local.minute) + past))
        return Math.max(time, (quarter + past) * 60)
    }
  }
  return null
}
