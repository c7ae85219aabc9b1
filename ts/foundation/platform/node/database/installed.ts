/**
 * Loads a CommonJS package from where humreg, or the bundle that holds it, is installed. The name is a variable, so a
 * user's bundler leaves the package alone: it could not copy a native addon, and most programs need no PostgreSQL client.
 */
export async function importInstalled<Exports>(name: string): Promise<Exports> {
  return (await import(/* @vite-ignore */ /* webpackIgnore: true */ name)).default
}
