import { closest } from 'fastest-levenshtein'
import { InputError } from '../errors.js'
import { excerpt } from './printable.js'

const fold = (word: string): string =>
  word
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]/g, '')

/** The word that `text` spells, in any case and with any dashes or underscores. An error suggests the nearest. */
export function parseWord<Word extends string>(text: string, words: readonly Word[], what: string): Word {
  const folded = words.map(fold)
  const found = words[folded.indexOf(fold(text))]
  if (found) return found
  const nearest = words[folded.indexOf(closest(fold(text).slice(0, 64), folded))]
  throw new InputError('UNKNOWN_WORD', `"${excerpt(text, 40)}" is not ${what}. Did you mean "${nearest}"?`)
}
