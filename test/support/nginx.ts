import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { Agent } from 'undici'
import { onTestFinished, vi } from 'vitest'
import { startServer } from './http.js'
import { tempFolder } from './temp.js'

export async function freePort() {
  const { url, stop } = await startServer(() => undefined)
  await stop()
  return Number(new URL(url).port)
}

/** The `nginx` block of a docs page. */
export const configIn = (page) => /^```nginx\n(.*?)^```$/ms.exec(readFileSync(page, 'utf8'))[1]

/**
 * Runs the nginx of the PATH with its default limits, on a loopback port and with a certificate of its own. `upstream`
 * takes the place of the address in `proxy_pass`. The `fetch` that it gives trusts that certificate.
 */
export async function startNginx(server, { port, upstream }) {
  const folder = tempFolder()
  const [certificate, key, config] = ['cert.pem', 'key.pem', 'nginx.conf'].map((name) => join(folder, name))
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1'
  execFileSync('openssl', [...request.split(' '), '-out', certificate, '-keyout', key], { stdio: 'ignore' })

  const local = server
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replace(/(ssl_certificate) .*;/, `$1 ${certificate};`)
    .replace(/(ssl_certificate_key) .*;/, `$1 ${key};`)
    .replace(/(proxy_pass) http:\/\/[\d.:]+/, `$1 ${upstream}`)
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${folder};`)
  writeFileSync(
    config,
    `daemon off; master_process off; pid ${folder}/pid; events {} http { access_log off; ${temporary.join(' ')} ${local} }`,
  )

  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  const nginx = spawn('nginx', ['-e', 'stderr', '-c', config], { env, stdio: ['ignore', 'inherit', 'inherit'] })
  onTestFinished(() => void nginx.kill())
  await once(nginx, 'spawn')
  await vi.waitFor(async () => {
    const socket = connect(port, '127.0.0.1')
    await once(socket, 'connect').finally(() => socket.destroy())
  }, 30_000)

  const dispatcher = new Agent({ connect: { ca: readFileSync(certificate) } })
  return { certificate, fetch: (url, init) => fetch(url, { ...init, dispatcher }) }
}
