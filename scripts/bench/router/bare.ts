// The baseline: a server that checks the envelope's signature and inserts one row. Its argument is a folder or a URL.
import { createHash } from 'node:crypto'
import { createServer } from 'node:http'
import canonicalize from 'canonicalize'
import { openEmbedded, openPostgres } from '../../../ts/apps/router/storage/database.js'
import { verifyEd25519 } from '../../../ts/foundation/identity/key.js'
import { listen } from '../../../ts/foundation/platform/node/listen.js'

const storage = String(process.argv[2])
const { sql } = await (storage.startsWith('postgres') ? openPostgres : openEmbedded)(storage)
await sql('create table bare (id text primary key, envelope text not null)')

const server = createServer((request, response) => {
  const chunks: Buffer[] = []
  request.on('data', (chunk) => chunks.push(chunk))
  request.on('end', async () => {
    const text = Buffer.concat(chunks).toString()
    const { signature, ...rest } = JSON.parse(text)
    const signed = Buffer.from((canonicalize as unknown as (value: unknown) => string)(rest))
    if (!verifyEd25519(`0x${rest.sender_did.slice(-64)}`, signed, `0x${signature}`))
      return void response.writeHead(401).end()
    const id = createHash('sha256').update(signed).digest('hex')
    await sql('insert into bare values ($1, $2)', [id, text])
    response.end(JSON.stringify({ message_id: id, status: 'DELIVERED' }))
  })
})
console.log(JSON.stringify({ url: (await listen(server, 0)).url }))
