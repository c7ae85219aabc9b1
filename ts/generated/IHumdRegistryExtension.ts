//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////
// IHumdRegistryExtension
//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////

export const iHumdRegistryExtensionAbi = [
  {
    type: 'function',
    inputs: [{ name: 'humdId', internalType: 'bytes32', type: 'bytes32' }],
    name: 'acceptTransfer',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [],
    name: 'count',
    outputs: [{ name: '', internalType: 'uint256', type: 'uint256' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [{ name: 'humdId', internalType: 'bytes32', type: 'bytes32' }],
    name: 'heartbeat',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [
      { name: 'offset', internalType: 'uint256', type: 'uint256' },
      { name: 'limit', internalType: 'uint256', type: 'uint256' },
    ],
    name: 'list',
    outputs: [
      {
        name: '',
        internalType: 'struct IHumdRegistry.Record[]',
        type: 'tuple[]',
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
    inputs: [
      { name: 'offset', internalType: 'uint256', type: 'uint256' },
      { name: 'limit', internalType: 'uint256', type: 'uint256' },
    ],
    name: 'listWithoutURIs',
    outputs: [
      {
        name: '',
        internalType: 'struct IHumdRegistry.Record[]',
        type: 'tuple[]',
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
    name: 'ownerOf',
    outputs: [{ name: '', internalType: 'address', type: 'address' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [{ name: 'humdId', internalType: 'bytes32', type: 'bytes32' }],
    name: 'pendingOwnerOf',
    outputs: [{ name: '', internalType: 'address', type: 'address' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [
      { name: 'humdId', internalType: 'bytes32', type: 'bytes32' },
      { name: 'to', internalType: 'address', type: 'address' },
    ],
    name: 'proposeTransfer',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [{ name: 'humdId', internalType: 'bytes32', type: 'bytes32' }],
    name: 'retire',
    outputs: [],
    stateMutability: 'nonpayable',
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
        name: 'updatedAt',
        internalType: 'uint64',
        type: 'uint64',
        indexed: false,
      },
    ],
    name: 'Heartbeat',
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
    ],
    name: 'Retired',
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
      { name: 'from', internalType: 'address', type: 'address', indexed: true },
      { name: 'to', internalType: 'address', type: 'address', indexed: true },
    ],
    name: 'TransferProposed',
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
      { name: 'from', internalType: 'address', type: 'address', indexed: true },
      { name: 'to', internalType: 'address', type: 'address', indexed: true },
    ],
    name: 'Transferred',
  },
  {
    type: 'error',
    inputs: [{ name: 'humdId', internalType: 'bytes32', type: 'bytes32' }],
    name: 'NoRecord',
  },
  {
    type: 'error',
    inputs: [
      { name: 'humdId', internalType: 'bytes32', type: 'bytes32' },
      { name: 'caller', internalType: 'address', type: 'address' },
    ],
    name: 'NotPendingOwner',
  },
] as const
