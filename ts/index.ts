export { HumregError, InputError, RefusedError, UnavailableError } from './errors.js'
