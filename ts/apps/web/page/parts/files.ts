import { base64Of, fromBase64, fromText } from '#platform/bytes'
import { tooLarge } from '../../../../foundation/platform/http.js'

export async function bytesOf(file: File, maxBytes: number): Promise<Uint8Array> {
  if (file.size > maxBytes) throw tooLarge('The file', maxBytes)
  return new Uint8Array(await file.arrayBuffer())
}

/** Always as bytes, so that the browser never shows another's file as a page of this origin. */
export function download(name: string, content: Uint8Array | string): void {
  const href = URL.createObjectURL(new Blob([content as BlobPart], { type: 'application/octet-stream' }))
  Object.assign(document.createElement('a'), { href, download: name }).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}

/** A browser sends no fragment to any server. */
export const receiptLink = (receipt: object): string =>
  `#/check/${base64Of(fromText(JSON.stringify(receipt)))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replaceAll('=', '')}`

export const linkedBytes = (text: string): Uint8Array => fromBase64(text.replaceAll('-', '+').replaceAll('_', '/'))
