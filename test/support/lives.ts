// Runs of a program inside one test process. Each has a database connection of its own, and can be killed at a commit.
// A test that uses this mocks platform/node/database.js with `mortalDrivers`.
import { mortalClient } from './mortal.js'

const never = new Promise(() => undefined)
const lives = new Map()
const numberIn = (location) => Number(/life-(\d+)$/.exec(location)?.[1])

/**
 * `atCommit` is asked before and after each commit, and kills the life by answering true. From then on nothing that the
 * life asks of the database or the chain happens, or is answered.
 */
export function startLife({ wallet, stateDir, databaseUrl }, rpcUrl, atCommit = () => false) {
  const name = `life-${lives.size}`
  const chain = mortalClient(wallet.account, rpcUrl)
  let noteDeath: () => void
  const life = {
    client: chain.client,
    store: databaseUrl
      ? { stateDir, databaseUrl: `${databaseUrl}?application_name=${name}` }
      : { stateDir: `${stateDir}/${name}` },
    isDead: false,
    /** Resolves once the life is dead, and its connection closed. */
    died: new Promise<void>((resolve) => {
      noteDeath = resolve
    }),
    connections: [],
    atCommit,
    fetch: (url, init) => (life.isDead ? never : fetch(url, init)),
    kill() {
      if (life.isDead) return life.died
      life.isDead = true
      chain.kill()
      Promise.all(life.connections.map((connection) => connection.close())).then(noteDeath)
      return life.died
    },
  }
  lives.set(lives.size, life)
  return life
}

function mortal(life, connection) {
  const whileAlive =
    (call) =>
    async (...args) => {
      if (life.isDead) return never
      const answer = call(...args)
      await answer.catch(() => undefined)
      return life.isDead ? never : answer
    }
  const diesAt = (moment) => life.atCommit(moment) && life.kill()

  life.connections.push(connection)
  return {
    ...connection,
    all: whileAlive(connection.all),
    begin: whileAlive(connection.begin),
    isAlive: whileAlive(connection.isAlive),
    run: whileAlive(async (text, values) => {
      if (text === 'commit' && diesAt('before')) return never
      const changed = await connection.run(text, values)
      if (text === 'commit') diesAt('after')
      return changed
    }),
  }
}

export function mortalDrivers({ connectSqlite, connectPostgres }) {
  const through = (connect) => async (location, session) => {
    const life = lives.get(numberIn(location))
    if (!life) return connect(location, session)
    const connection = await connect(location.replace(/\/life-\d+$/, ''), session)
    return life.isDead ? connection.close().then(() => never) : mortal(life, connection)
  }
  return { connectSqlite: through(connectSqlite), connectPostgres: through(connectPostgres) }
}
