// The baseline of `humreg verify`: `verify.ts RPC REGISTRY ID` reads one record, fetches its manifest and hashes it.
import { type Address, createClient, type Hex, http, keccak256 } from 'viem'
import { readContract } from 'viem/actions'
import { iHumdRegistryAbi as abi } from '../../../ts/generated/IHumdRegistry.js'

const [url, address, id] = process.argv.slice(2) as [string, Address, Hex]
const client = createClient({ transport: http(url) })
const { manifestURI, manifestHash } = await readContract(client, { address, abi, functionName: 'get', args: [id] })
const response = await fetch(`${url}/ipfs/${manifestURI.slice('ipfs://'.length)}?format=raw`)
if (keccak256(new Uint8Array(await response.arrayBuffer())) !== manifestHash) throw new Error('The hash differs.')
console.log('verified')
