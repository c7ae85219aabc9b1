// A live, verified directory of a subnet's humds. Run it with the variables of `humreg dev`; Ctrl-C stops it.
import { hidOf, openDirectory, rpcTransport, summarizeManifest } from 'humreg'
import { createClient, getAddress } from 'viem'

const { HUMD_REGISTRY_RPC = '', HUMD_REGISTRY_ADDR = '', HUMD_IPFS_GATEWAYS } = process.env

const directory = await openDirectory(createClient({ transport: rpcTransport(HUMD_REGISTRY_RPC) }), {
  registry: getAddress(HUMD_REGISTRY_ADDR),
  gateways: HUMD_IPFS_GATEWAYS?.split(','),
  requireProof: true,
  onChange: (humdId, peer) =>
    console.log(
      JSON.stringify({ hid: hidOf(humdId), offers: peer?.manifest ? summarizeManifest(peer.manifest) : null }),
    ),
  onError: console.error,
})

process.once('SIGINT', directory.stop)
