// What counts as an answer to a question. The router and the asker's client both apply it.

import { InputError } from '../../foundation/errors.js'
import { parseDid } from '../../foundation/identity/ids.js'
import { excerpt } from '../../foundation/text/printable.js'
import type { Envelope, Letter } from './envelope.js'
import { prefixed } from './signer.js'

type Form = Envelope['question']

const fold = (text: string): string => text.normalize('NFKC').trim().toLowerCase()
const numbered = (options: readonly string[]): string[] => options.map((option, index) => `${index + 1}) ${option}`)

export const optionLines = (form: Form): string[] => numbered(form?.options ?? [])

/** Refuses options that an answer could not tell apart. */
export function requireDistinct(options: readonly string[]): void {
  const folded = options.map(fold)
  const unclear = options.find(
    (option, index) => /^(#\d+)?$/.test(fold(option)) || folded.indexOf(fold(option)) !== index,
  )
  if (unclear === undefined) return
  throw new InputError(
    'BAD_OPTIONS',
    `The option "${excerpt(unclear)}" is empty, given twice, or reads as an option's number. Reword it.`,
  )
}

/** The option that a word names, by its text or its number. */
function optionOf(options: readonly string[], word: string): string | undefined {
  const bare = fold(word).replace(/^(.+?)[.!)]$/, '$1')
  const byText =
    options.find((option) => fold(option) === fold(word)) ?? options.find((option) => fold(option) === bare)
  const byNumber = /^#?\d{1,2}$/.test(bare) ? options[Number(bare.replace('#', '')) - 1] : undefined
  if (byText === undefined || byNumber === undefined || byText === byNumber) return byText ?? byNumber
  const mark = bare.startsWith('#') ? '' : '#'
  const [first, second] = [byText, byNumber].map(
    (option) => `${mark}${options.indexOf(option) + 1} for "${excerpt(option)}"`,
  )
  throw new InputError(
    'AMBIGUOUS_ANSWER',
    `"${bare}" is both an option and another's number. Write ${first}, or ${second}.`,
  )
}

/** An answer's text and choices, from what was typed: an option's text, `2`, `#2` or, for several, `1, 3`. */
export function readAnswer(form: Form, given: string | readonly string[]): { body: string; choices: string[] } {
  const words = [given].flat()
  const options = form?.options ?? []
  if (!words.join('').trim()) throw new InputError('BAD_ANSWER', 'The answer is empty. Write something.')
  if (options.length === 0) return { body: words.join(' '), choices: [] }

  const pick = (word: string): string | undefined => optionOf(options, word)
  const split = (word: string): string[] => word.split(/^[#\d\s,;]+$/.test(word) ? /[\s,;]+/ : /[,;]/).filter(fold)
  // A shell splits an option of several words.
  const whole = words.length > 1 && options.find((option) => fold(option) === fold(words.join(' ')))
  const picked =
    whole && !(form?.multi && words.every(pick))
      ? [whole]
      : words.flatMap((word) => pick(word) ?? split(word).map(pick))
  const choices = options.filter((option) => picked.includes(option))
  if (choices.length === 0 || picked.includes(undefined) || (choices.length > 1 && !form?.multi)) {
    const list = excerpt(numbered(options).join('  '), 1200)
    throw new InputError('BAD_ANSWER', `Answer with ${form?.multi ? 'one or more' : 'one'} of: ${list}`)
  }
  return { body: choices.join(', '), choices }
}

export const NOT_SEALED =
  'The question is sealed, so its answer must be sealed too. Answer with `humreg answer`, at the router that holds the question.'

/** Why `reply` does not answer `question`, if it doesn't. `homeKey`, the asker's router's, may vouch where no key is named. */
export function faultOfAnswer(question: Letter, reply: Letter, homeKey: string): string | undefined {
  const { reply_to, answer, vouched_by } = reply.envelope
  const { options = [], multi, vouch } = question.envelope.question ?? {}
  if (reply_to === undefined || (reply_to !== question.id && reply_to !== question.envelope.id))
    return 'It replies to another message.'
  if (reply.from !== question.to || reply.to !== question.from) return "It is not from the question's addressee."
  if (vouched_by && question.envelope.sealed) return 'No router may vouch for the answer to a sealed question.'
  if (
    vouched_by &&
    (parseDid(reply.from).kind !== 'human' || prefixed(vouched_by.key) !== prefixed(vouch?.key ?? homeKey))
  )
    return 'That router may not vouch for it.'
  const choices = answer?.choices ?? []
  if (choices.some((choice) => !options.includes(choice)) || (choices.length > 1 && !multi))
    return 'Its choices are not those that the question offers.'
  return question.envelope.sealed && !reply.envelope.sealed ? NOT_SEALED : undefined
}
