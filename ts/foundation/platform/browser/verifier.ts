export { ed25519Verify as ed25519VerifyAside } from './crypto.js'
