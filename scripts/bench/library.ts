import { pathToFileURL } from 'node:url'

/** The library as built, which is what users run. Under tsx, each closure of the source pays for keeping its name. */
export const humreg: typeof import('../../ts/index.js') = await import(pathToFileURL('dist/lib/index.js').href)
