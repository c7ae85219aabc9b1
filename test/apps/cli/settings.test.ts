import { createCipheriv, pbkdf2Sync, randomBytes } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scrypt } from '@noble/hashes/scrypt.js'
import { keccak256, toBytes } from 'viem'
import { privateKeyToAddress } from 'viem/accounts'
import { beforeAll, expect, test } from 'vitest'
import { readKeystore, unlock } from '../../../ts/apps/cli/keystore.js'
import { generateKey, readKeyFile, readManifest, signManifest } from '../../../ts/index.js'
import { accounts, subnetEnv } from '../../support/chain.js'
import { createCli } from '../../support/cli.js'
import { useSubnet } from '../../support/subnet.js'
import { tempFolder } from '../../support/temp.js'

const subnet = useSubnet()
const PASSWORD = 'plum kettle 4417'
const SECRET = `0x00${accounts[3].privateKey.slice(4)}`
let cli: ReturnType<typeof createCli>
let registry: string

function keystoreOf({ kdf = 'pbkdf2', cipher = 'aes-128-ctr', secret = toBytes(SECRET) } = {}) {
  const [salt, iv] = [randomBytes(32), randomBytes(16)]
  const derived =
    kdf === 'pbkdf2'
      ? pbkdf2Sync(PASSWORD, salt, 8, 32, 'sha256')
      : scrypt(PASSWORD, salt, { N: 65_536, r: 1, p: 1, dkLen: 32 })
  const half = derived.subarray(0, 16)
  const encrypt = createCipheriv(cipher, cipher.endsWith('cbc') ? keccak256(half, 'bytes').subarray(0, 16) : half, iv)
  const ciphertext = Buffer.concat([encrypt.update(secret), encrypt.final()])
  const kdfparams = {
    salt: salt.toString('hex'),
    dklen: 32,
    ...(kdf === 'pbkdf2' ? { c: 8, prf: 'hmac-sha256' } : { n: 65_536, r: 1, p: 1 }),
  }
  const mac = keccak256(Buffer.concat([derived.subarray(16), ciphertext])).slice(2)
  return JSON.stringify({
    Crypto: {
      kdf,
      kdfparams,
      cipher,
      cipherparams: { iv: iv.toString('hex') },
      ciphertext: ciphertext.toString('hex'),
      mac,
    },
  })
}

function fileOf(content) {
  const path = join(tempFolder(), 'file')
  writeFileSync(path, content)
  return path
}

beforeAll(async () => {
  ;({ registry } = await subnet.newRegistry())
  cli = createCli({ ...subnetEnv(subnet.chain.url, { registry }), PRIVATE_KEY: '' })
  mkdirSync(join(cli.home, '.foundry/keystores'), { recursive: true })
  writeFileSync(join(cli.home, '.foundry/keystores/mine'), keystoreOf())
  writeFileSync(join(cli.home, 'm.json'), '{}')
  await cli.run(['key', 'new'])
})

const signManifestWith = (env, ...flags) => cli.run(['manifest', 'sign', 'm.json', '--json', ...flags], env)

test.each([{ cipher: 'aes-128-cbc' }, { kdf: 'scrypt' }, { secret: toBytes(SECRET).subarray(1) }])(
  'an old geth keystore opens (%#)',
  async (form) => {
    const keystore = await readKeystore(fileOf(keystoreOf(form)))
    expect([unlock(keystore, PASSWORD), unlock(keystore, 'other')]).toEqual([SECRET, undefined])
  },
)

test("the key comes from Foundry's variables, or from a quoted PRIVATE_KEY", async () => {
  const ETH_PASSWORD = fileOf(`${PASSWORD}\r\n`)
  for (const env of [
    { ETH_KEYSTORE_ACCOUNT: 'mine' },
    { ETH_KEYSTORE: '.foundry/keystores' },
    { PRIVATE_KEY: `"${SECRET}"` },
  ])
    expect((await signManifestWith({ ETH_PASSWORD, ...env })).json.owner).toBe(privateKeyToAddress(SECRET))
})

test('a secret that is given in the place of its file is not repeated', async () => {
  const slips = [
    [{ ETH_PASSWORD: PASSWORD }, '--account', 'mine'],
    [{}, '--account', 'mine', '--password-file', PASSWORD],
    [{}, '--account', SECRET],
    [{ ETH_KEYSTORE: SECRET }],
    [{}, '--key', SECRET.slice(2)],
  ]
  for (const { code, stdout, stderr } of await Promise.all(slips.map((slip) => signManifestWith(...slip)))) {
    expect(code).toBe(2)
    expect(stdout + stderr).not.toMatch(new RegExp(`${PASSWORD}|${SECRET.slice(2)}`))
  }
})

test('a deployment that was just named beats a leftover registry variable, and either way there is a warning', async () => {
  const { HUMD_DEPLOYMENT } = subnetEnv(subnet.chain.url, { registry })
  const env = { HUMD_REGISTRY_ADDR: accounts[9].address, PRIVATE_KEY: SECRET }
  const [named, unnamed] = [await signManifestWith(env, '--deployment', HUMD_DEPLOYMENT), await signManifestWith(env)]
  expect([named.json.registry, unnamed.json.registry]).toEqual([registry, accounts[9].address])
  for (const { stderr } of [named, unnamed]) expect(stderr).toMatch(/^warning: .*HUMD_REGISTRY_ADDR/)
})

test('a mistyped command gets a near hint, and never its opposite', async () => {
  expect((await cli.run(['verfy'])).stderr).toContain('did you mean verify?')
  expect((await cli.run(['disallow'])).stderr).not.toMatch(/did you mean/i)
})

test.each([{ did: 'did:web:example.com' }, 'me', { pubkey: 'x', registry: 'y', signature: 'z', name: 'mine' }])(
  'an identity field of %j is not replaced',
  (identity) => {
    const binding = { chainId: 1, registry, owner: registry }
    expect(() => signManifest(readManifest({ identity }), generateKey(), binding)).toThrow('Rename that field')
    expect(
      signManifest(readManifest(readFileSync(join(cli.home, 'm.json'))), generateKey(), binding).manifest.identity
        .chainId,
    ).toBe(1)
  },
)

test.each([
  [`-----BEGIN PRIVATE KEY-----\n${'A'.repeat(64)}\n-----END PRIVATE KEY-----\n`, 'a PEM file'],
  ['thirty-two letters of some text\n', 'a text file'],
  [keystoreOf(), '--keystore'],
])('a file that is no humd key is named for what it is (%#)', (content, words) =>
  expect(readKeyFile(fileOf(content))).rejects.toThrow(words),
)
