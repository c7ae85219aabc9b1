import type { JSX } from 'preact'
import { useState } from 'preact/hooks'
import type { Hex } from 'viem'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { bytesOf, download } from '../parts/files.js'
import { Card, Facts, FilePicker, Heading } from '../parts/layout.js'
import { Notice, Problem } from '../parts/states.js'
import { Text } from '../parts/values.js'
import { type Account, account } from '../state/account.js'
import { useAction, useStore } from '../state/hooks.js'
import { backupOf, hasPageKey, keepPageKey, pageKey, removePageKey, restorePageKey } from '../state/page-key.js'
import { enterWithKey, enterWithWallet, signOut } from '../state/sign-in.js'
import { site } from '../state/subnet.js'
import { wallets } from '../state/wallets.js'

const saveBackup = (key: Hex): void =>
  download(`humreg-key-${privateKeyToAddress(key).slice(2, 10)}.json`, backupOf(key))

function KeyWarning(): JSX.Element {
  return (
    <Notice tone="warn" title="This key is only as safe as this browser">
      It has no password. Whoever uses this browser, runs a page on this site or finds your backup can act as you. If
      the browser's data is cleared, only the backup brings it back. Keep no real money on it.
    </Notice>
  )
}

function PageKey(): JSX.Element {
  const [fresh, setFresh] = useState<{ key: Hex; saved?: true }>()
  const { run, error } = useAction()
  const enter = (prepare?: () => unknown): Promise<void> =>
    run(async () => {
      await prepare?.()
      enterWithKey('key')
    })
  const restore = (file: File): unknown => enter(async () => restorePageKey(await bytesOf(file, 2 ** 20)))
  function save(key: Hex): void {
    saveBackup(key)
    setFresh({ key, saved: true })
  }
  return (
    <Card title="With no wallet">
      <p>A key made here is enough to set your rules and answer your agents.</p>
      <Problem error={error} />
      {fresh && <KeyWarning />}
      {fresh ? (
        <div class="actions">
          <button type="button" class={fresh.saved ? '' : 'primary'} onClick={() => save(fresh.key)}>
            1. Download the backup
          </button>
          <button
            type="button"
            class="primary"
            disabled={!fresh.saved}
            onClick={() => enter(() => keepPageKey(fresh.key))}
          >
            2. Use this key
          </button>
        </div>
      ) : (
        <div class="actions">
          <button type="button" onClick={() => (hasPageKey() ? enter() : setFresh({ key: generatePrivateKey() }))}>
            {hasPageKey() ? "Use this browser's key" : 'Make a key'}
          </button>
          <FilePicker label="Restore a backup" take={restore} />
        </div>
      )}
    </Card>
  )
}

function SignIn(): JSX.Element {
  const found = useStore(wallets)
  const { run, busy, error } = useAction()
  return (
    <>
      <Heading title="Sign in">Your inbox, rooms and rules belong to a key. There is no account on any server.</Heading>
      {site.devKey && (
        <Card title="On this dev subnet">
          <p>The first dev account holds play money. Its key is public.</p>
          <button type="button" class="primary" onClick={() => run(async () => enterWithKey('dev'))}>
            Use the dev account
          </button>
        </Card>
      )}
      <Card title="With a wallet">
        <Problem error={error} />
        {found.length === 0 && <p>No wallet was found in this browser.</p>}
        {found.map((wallet) => (
          <button
            key={wallet.info.rdns}
            type="button"
            class="primary"
            disabled={busy}
            onClick={() => run(() => enterWithWallet(wallet, 'eth_requestAccounts'))}
          >
            Connect <Text limit={40}>{String(wallet.info.name)}</Text>
          </button>
        ))}
      </Card>
      <PageKey />
    </>
  )
}

function SignedIn({ kind, label, address, did }: Account): JSX.Element {
  function remove(): void {
    if (!confirm('Remove the key from this browser? Without its backup, it is gone for good.')) return
    removePageKey()
    signOut()
  }
  return (
    <>
      <Heading title="Your account">Agents reach you at this address, as far as your rules allow.</Heading>
      <Card title={<Text limit={40}>{String(label)}</Text>}>
        <Facts of={{ Address: <code>{address}</code>, Id: <code>{did}</code> }} />
        {kind === 'key' && <KeyWarning />}
        <div class="actions">
          <a class="button primary" href="#/rules">
            Choose who may reach you
          </a>
          <button type="button" onClick={signOut}>
            Sign out
          </button>
          {kind === 'key' && (
            <>
              <button type="button" onClick={() => saveBackup(pageKey())}>
                Download a backup
              </button>
              <button type="button" class="danger" onClick={remove}>
                Remove the key
              </button>
            </>
          )}
        </div>
      </Card>
    </>
  )
}

export function View(): JSX.Element {
  const me = useStore(account)
  return me ? <SignedIn {...me} /> : <SignIn />
}
