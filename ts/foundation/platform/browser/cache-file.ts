/** A browser has no disk, and a listing is no less right without a cache. */
export const openCacheFile = (): undefined => undefined
