export {
  type HumManifest,
  type Manifest,
  type ManifestSummary,
  type ManifestTool,
  summarizeManifest,
} from './fields.js'
export { type ManifestFile, readManifest } from './read.js'
export { signManifest } from './sign.js'
