import { base64Of, equalBytes, fromText, textOf } from '#platform/bytes'

/** An answer's bytes as JSON can hold them. */
export function bodyFields(bytes: Uint8Array): { body: string; encoding: 'utf8' | 'base64' } {
  const text = textOf(bytes)
  return equalBytes(fromText(text), bytes)
    ? { body: text, encoding: 'utf8' }
    : { body: base64Of(bytes), encoding: 'base64' }
}
