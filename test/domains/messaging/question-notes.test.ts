import { expect, test } from 'vitest'
import { openKeyring } from '../../../ts/domains/messaging/sealing/keyring.js'
import { closeQuestion, recallQuestion } from '../../../ts/domains/messaging/sealing/questions.js'
import { generateKey } from '../../../ts/index.js'
import { tempFolder } from '../../support/temp.js'

test('questions that are answered at once are all remembered, and a near miss of an id is no free text', async () => {
  const reader = { keyring: openKeyring({ stateDir: tempFolder() }), signer: generateKey() }
  const [from, key] = [generateKey().did, 'e'.repeat(64)]
  const ids = ['a', 'b', 'c', 'd'].map((digit) => digit.repeat(64))
  await Promise.all(ids.map((id) => closeQuestion(reader, { id, label: `label ${id[0]}`, from, key })))

  for (const id of ids) expect(await recallQuestion(reader, from, `0x${id}`)).toMatchObject({ id })
  for (const short of ['aaaaa', '0xaaaaa', 'AAAAA...', 'aaaaa..'])
    await expect(recallQuestion(reader, from, short)).rejects.toMatchObject({ code: 'BAD_ID' })
  expect(await recallQuestion(reader, from, 'ticket-17')).toBeUndefined()
})
