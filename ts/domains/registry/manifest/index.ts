export type {
  HumManifest,
  Manifest,
  ManifestTool,
} from './fields.js'
export { type ManifestFile, readManifest } from './read.js'
export { signManifest } from './sign.js'
export { type ManifestSummary, summarizeManifest } from './summary.js'
