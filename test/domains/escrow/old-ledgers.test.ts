import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { numberToHex } from 'viem'
import { afterEach, expect, test, vi } from 'vitest'
import { append, endOf, lastEntry, ledgerOf, readAside, turnsIn } from '../../../ts/domains/escrow/ledger.js'
import { openLedgers } from '../../../ts/domains/escrow/tables.js'
import { skipAhead } from '../../support/messaging.js'
import { tempFolder } from '../../support/temp.js'

const { voucher, peaks } = JSON.parse(readFileSync('test/fixtures/version-1/ledger/0.json'))
const turn = (index, total = index + 1) => ({
  voucher: { ...voucher, length: index + 1, total: String(total), root: numberToHex(total, { size: 32 }) },
  peaks,
})
afterEach(() => void vi.useRealTimers())

function oldFolder(role = 'accepted', stateDir = tempFolder(), channelId = voucher.channelId) {
  const ledger = ledgerOf({ ...voucher, channelId }, voucher.payer, role)
  const folder = join(stateDir, 'escrow', ledger.book, channelId)
  mkdirSync(join(folder, 'refused'), { recursive: true })
  const write = (name, content) =>
    writeFileSync(
      join(folder, name),
      typeof content === 'string' ? content : JSON.stringify({ version: 2, ...content }),
    )
  /** As a later operation does it, once the old files are due for another look. */
  function reopen(onError) {
    skipAhead(11)
    return openLedgers({ stateDir, onError })
  }
  return { stateDir, ledger, folder, write, reopen }
}

test('a ledger of version 2 keeps its refused turns, and goes on in the database', async () => {
  const { ledger, write, reopen } = oldFolder()
  write('0.json', turn(0))
  write('1.json', { ...turn(1), refused: { accepted: turn(0).voucher } })
  write('refused/2.json', turn(2))
  const database = await reopen()
  const end = await endOf(database, ledger)
  expect([end.last.refused.accepted.length, await readAside(database, end, 2)]).toEqual([1, turn(2)])
  await database.transaction((sql) => append(sql, end, [turn(2)]))
  expect(await lastEntry(await reopen(), ledger)).toEqual(turn(2))
})

test('after a crash while the journal was started, the earlier turns stand', async () => {
  for (const files of [{ 'turns.log': '' }, { 'turns.log': '', '1.json': '{"version":3}' }]) {
    const { ledger, write, reopen } = oldFolder()
    for (const [name, content] of Object.entries({ '0.json': turn(0), ...files })) write(name, content)
    expect(await lastEntry(await reopen(), ledger)).toEqual(turn(0))
  }
})

test('a lost journal fails its own ledger alone, until the files are restored', async () => {
  const { stateDir, ledger, folder, write, reopen } = oldFolder()
  const sound = oldFolder('accepted', stateDir, numberToHex(1, { size: 32 }))
  write('0.json', '{"version":3}')
  sound.write('0.json', turn(0))
  const database = await reopen()
  await expect(lastEntry(database, ledger)).rejects.toMatchObject({ code: 'BAD_LEDGER' })
  expect(turnsIn(await lastEntry(database, sound.ledger))).toBe(1)

  rmSync(join(folder, '0.json'))
  write('0.json', turn(0))
  expect(await lastEntry(await reopen(() => undefined), ledger)).toEqual(turn(0))
})

test('what an older humreg adds later is imported, and is an error once', async () => {
  const { ledger, write, reopen } = oldFolder()
  write('0.json', turn(0))
  await reopen()
  write('1.json', turn(1))
  await expect(reopen()).rejects.toMatchObject({ code: 'OLDER_HUMREG' })
  expect(await lastEntry(await reopen(), ledger)).toEqual(turn(1))

  // A copy has new times, and nothing new.
  write('1.json', turn(1))
  await reopen()
})

test.for([
  ['accepted', 9, { voucher: { total: '9' } }],
  ['accepted', 2, { voucher: { total: '5' } }],
  ['paid', 2, { voucher: { total: '5' }, sealed: true }],
])(
  'where both versions went on, a ledger of %s turns keeps the higher total (the old one has %i)',
  async ([role, total, last]) => {
    const { ledger, write, reopen } = oldFolder(role)
    write('0.json', turn(0))
    const database = await reopen()
    await database.transaction(async (sql) => append(sql, await endOf(sql, ledger), [turn(1, 5)]))
    write('1.json', turn(1, total))
    const errors = []
    expect(await lastEntry(await reopen((error) => errors.push(error.code)), ledger)).toMatchObject(last)
    expect(errors).toEqual(['OLDER_HUMREG'])
  },
)
