// Each driver loads only when a database is opened.

import type { Connection } from '../connection.js'

export async function connectSqlite(folder: string, session: string): Promise<Connection> {
  return (await import('./database/sqlite.js')).connect(folder, session)
}

export async function connectPostgres(url: string, session: string): Promise<Connection> {
  return (await import('./database/postgres.js')).connect(url, session)
}
