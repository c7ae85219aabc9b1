//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////
// IHumdRegistry
//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////

export const iHumdRegistryAbi = [
  {
    type: 'function',
    inputs: [
      { name: 'pubkey', internalType: 'bytes32', type: 'bytes32' },
      { name: 'manifestHash', internalType: 'bytes32', type: 'bytes32' },
      { name: 'manifestURI', internalType: 'string', type: 'string' },
    ],
    name: 'advertise',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [{ name: 'humdId', internalType: 'bytes32', type: 'bytes32' }],
    name: 'exists',
    outputs: [{ name: '', internalType: 'bool', type: 'bool' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [{ name: 'humdId', internalType: 'bytes32', type: 'bytes32' }],
    name: 'get',
    outputs: [
      {
        name: '',
        internalType: 'struct IHumdRegistry.Record',
        type: 'tuple',
        components: [
          { name: 'owner', internalType: 'address', type: 'address' },
          { name: 'pubkey', internalType: 'bytes32', type: 'bytes32' },
          { name: 'manifestHash', internalType: 'bytes32', type: 'bytes32' },
          { name: 'manifestURI', internalType: 'string', type: 'string' },
          { name: 'updatedAt', internalType: 'uint64', type: 'uint64' },
        ],
      },
    ],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [{ name: 'humdId', internalType: 'bytes32', type: 'bytes32' }],
    name: 'records',
    outputs: [
      { name: 'owner', internalType: 'address', type: 'address' },
      { name: 'pubkey', internalType: 'bytes32', type: 'bytes32' },
      { name: 'manifestHash', internalType: 'bytes32', type: 'bytes32' },
      { name: 'manifestURI', internalType: 'string', type: 'string' },
      { name: 'updatedAt', internalType: 'uint64', type: 'uint64' },
    ],
    stateMutability: 'view',
  },
  {
    type: 'event',
    anonymous: false,
    inputs: [
      {
        name: 'humdId',
        internalType: 'bytes32',
        type: 'bytes32',
        indexed: true,
      },
      {
        name: 'owner',
        internalType: 'address',
        type: 'address',
        indexed: true,
      },
      {
        name: 'manifestHash',
        internalType: 'bytes32',
        type: 'bytes32',
        indexed: false,
      },
      {
        name: 'manifestURI',
        internalType: 'string',
        type: 'string',
        indexed: false,
      },
      {
        name: 'updatedAt',
        internalType: 'uint64',
        type: 'uint64',
        indexed: false,
      },
    ],
    name: 'Advertised',
  },
] as const
