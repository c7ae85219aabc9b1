export { type FetchOptions, fetchContent } from './fetch.js'
export { type Pinned, type PinService, pinManifest } from './pin.js'
