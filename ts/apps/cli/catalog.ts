/** Every command, by heading. Each is defined by the file of its name in commands/, which loads only when it is run. */
export const CATALOG: Record<string, Record<string, string>> = {
  'Subnets:': {
    dev: 'run a local subnet: a chain, an IPFS store and the contracts',
    deploy: "deploy a subnet's contracts and write its deployment file",
  },
  'Your humd:': {
    key: "make or show the humd's ed25519 key",
    manifest: 'start, sign or check a manifest',
    hash: "print a manifest's hash and CID",
    pin: 'pin a manifest to IPFS',
    advertise: 'publish a manifest and record it on chain',
    heartbeat: 'mark your record as still alive',
    transfer: 'offer a record to another account, or accept one',
    retire: 'make your record read as absent',
    name: 'give a humd a name, or look one up',
  },
  'Other humds:': {
    verify: "check a humd's record, manifest and key proof",
    show: "print a humd's record",
    list: 'list the humds of the subnet',
    peers: "print the subnet's proven agents as hum's peers.json, or merge them into it",
    history: 'print every change to a record',
    watch: 'stream changes to the registry',
  },
  'Proof and payment:': {
    attest: 'sign, anchor and verify tool-call receipts',
    escrow: 'pay for a conversation, turn by turn',
    task: 'hand out work with the money locked, or take it on',
  },
  'Gated subnets:': {
    allow: "manage the subnet's allowlist",
    stake: "deposit the subnet's stake, or show it",
    unstake: 'unbond and withdraw a stake',
    slash: 'slash a staker who signed two results for one call',
  },
  'Contact:': {
    prefs: 'set and check contact rules',
    router: 'run a router, which delivers what those rules allow',
    send: 'send a message',
    status: "print a message's status",
    inbox: 'read your messages',
    channel: 'also get messages by webhook, SMS or email',
    ask: 'put a question to a person or an agent',
    answer: 'answer a question',
    threads: 'list the questions that you owe and await answers to',
    mcp: "serve these tools to an agent over MCP, or add them to a client's config",
  },
}
