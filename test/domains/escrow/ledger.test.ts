import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { append, lastEntry, readEntry, seal, turnsIn } from '../../../ts/domains/escrow/ledger.js'
import { tempFolder } from '../../support/temp.js'

const released = readFileSync('test/fixtures/version-1/ledger/0.json')
const { voucher, peaks } = JSON.parse(released)
const turn = (index) => ({ voucher: { ...voucher, length: index + 1 }, peaks })

function releasedLedger() {
  const ledger = tempFolder()
  writeFileSync(join(ledger, '0.json'), released)
  return ledger
}

test('a ledger of version 1 goes on in place, and an older humreg stops where it does', async () => {
  const ledger = releasedLedger()
  for (const index of [1, 2]) expect(await append(ledger, await lastEntry(ledger), turn(index))).toBe(true)
  expect(await append(ledger, turn(0), turn(1))).toBe(false)
  await seal(ledger)

  const copy = tempFolder()
  cpSync(ledger, copy, { recursive: true })
  for (const index of [0, 1, 2]) expect(await readEntry(copy, index)).toEqual(turn(index))
  expect(await lastEntry(copy)).toEqual({ ...turn(2), sealed: true })
  expect(readFileSync(join(copy, '0.json'))).toEqual(released)
  expect(JSON.parse(readFileSync(join(copy, '1.json')))).toEqual({ version: 3 })
})

test('a turn that an older humreg stored meanwhile wins', async () => {
  const ledger = releasedLedger()
  const last = await lastEntry(ledger)
  writeFileSync(join(ledger, '1.json'), JSON.stringify({ version: 1, ...turn(1) }))
  expect(await append(ledger, last, turn(1))).toBe(false)
  expect(await append(ledger, await lastEntry(ledger), turn(2))).toBe(true)
  expect(turnsIn(await lastEntry(ledger))).toBe(3)
})

test('after a crash while the journal was started, the earlier turns stand', async () => {
  for (const files of [{ 'turns.log': '' }, { 'turns.log': '', '1.json': '{"version":3}' }]) {
    const ledger = releasedLedger()
    for (const [name, text] of Object.entries(files)) writeFileSync(join(ledger, name), text)
    expect(await lastEntry(ledger)).toEqual(turn(0))
    expect(await append(ledger, turn(0), turn(1))).toBe(true)
  }
})

test('a lost journal is an error, and not an empty ledger', async () => {
  const ledger = tempFolder()
  await append(ledger, { peaks: [] }, turn(0))
  rmSync(join(ledger, 'turns.log'))
  await expect(lastEntry(ledger)).rejects.toMatchObject({ code: 'BAD_LEDGER' })
})

test('what a caller does to an entry does not change the ledger', async () => {
  const ledger = tempFolder()
  await append(ledger, { peaks: [] }, turn(0))
  ;(await lastEntry(ledger)).voucher.total = '1'
  expect(await lastEntry(ledger)).toEqual(turn(0))
})
