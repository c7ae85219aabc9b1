//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////
// AllowlistGate
//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////

export const allowlistGateAbi = [
  {
    type: 'constructor',
    inputs: [{ name: 'curator', internalType: 'address', type: 'address' }],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [],
    name: 'GATE_KIND',
    outputs: [{ name: '', internalType: 'string', type: 'string' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [],
    name: 'acceptOwnership',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [
      { name: '', internalType: 'bytes32', type: 'bytes32' },
      { name: 'account', internalType: 'address', type: 'address' },
    ],
    name: 'admits',
    outputs: [{ name: '', internalType: 'bool', type: 'bool' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [{ name: 'account', internalType: 'address', type: 'address' }],
    name: 'isAllowed',
    outputs: [{ name: '', internalType: 'bool', type: 'bool' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [],
    name: 'owner',
    outputs: [{ name: '', internalType: 'address', type: 'address' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [],
    name: 'pendingOwner',
    outputs: [{ name: '', internalType: 'address', type: 'address' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [],
    name: 'renounceOwnership',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [
      { name: 'accounts', internalType: 'address[]', type: 'address[]' },
      { name: 'allowed', internalType: 'bool', type: 'bool' },
    ],
    name: 'setAllowed',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [{ name: 'newOwner', internalType: 'address', type: 'address' }],
    name: 'transferOwnership',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'event',
    anonymous: false,
    inputs: [
      {
        name: 'account',
        internalType: 'address',
        type: 'address',
        indexed: true,
      },
      { name: 'allowed', internalType: 'bool', type: 'bool', indexed: false },
    ],
    name: 'AllowedSet',
  },
  {
    type: 'event',
    anonymous: false,
    inputs: [
      {
        name: 'previousOwner',
        internalType: 'address',
        type: 'address',
        indexed: true,
      },
      {
        name: 'newOwner',
        internalType: 'address',
        type: 'address',
        indexed: true,
      },
    ],
    name: 'OwnershipTransferStarted',
  },
  {
    type: 'event',
    anonymous: false,
    inputs: [
      {
        name: 'previousOwner',
        internalType: 'address',
        type: 'address',
        indexed: true,
      },
      {
        name: 'newOwner',
        internalType: 'address',
        type: 'address',
        indexed: true,
      },
    ],
    name: 'OwnershipTransferred',
  },
  {
    type: 'error',
    inputs: [{ name: 'owner', internalType: 'address', type: 'address' }],
    name: 'OwnableInvalidOwner',
  },
  {
    type: 'error',
    inputs: [{ name: 'account', internalType: 'address', type: 'address' }],
    name: 'OwnableUnauthorizedAccount',
  },
] as const

//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////
// Bytecode
//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////

export const allowlistGateBytecode: `0x${string}` =
  '0x608060405234801561000f575f5ffd5b5060405161067a38038061067a83398101604081905261002e916100d7565b806001600160a01b03811661005c57604051631e4fbdf760e01b81525f600482015260240160405180910390fd5b6100658161006c565b5050610104565b600180546001600160a01b031916905561008581610088565b50565b5f80546001600160a01b038381166001600160a01b0319831681178455604051919092169283917f8be0079c531659141344cd1fd0a4f28419497f9722a3daafe3b4186f6b6457e09190a35050565b5f602082840312156100e7575f5ffd5b81516001600160a01b03811681146100fd575f5ffd5b9392505050565b610569806101115f395ff3fe608060405234801561000f575f5ffd5b506004361061009f575f3560e01c8063a650014411610072578063d7803fda11610058578063d7803fda14610186578063e30c397814610199578063f2fde38b146101aa575f5ffd5b8063a650014414610127578063babcc53914610164575f5ffd5b8063715018a6146100a357806379ba5097146100ad5780638da5cb5b146100b5578063a16f105b146100de575b5f5ffd5b6100ab6101bd565b005b6100ab6101d0565b5f546001600160a01b03165b6040516001600160a01b0390911681526020015b60405180910390f35b61011a6040518060400160405280600981526020017f616c6c6f776c697374000000000000000000000000000000000000000000000081525081565b6040516100d5919061041c565b61015461013536600461046c565b6001600160a01b03165f9081526002602052604090205460ff16919050565b60405190151581526020016100d5565b610154610172366004610496565b60026020525f908152604090205460ff1681565b6100ab6101943660046104b6565b610219565b6001546001600160a01b03166100c1565b6100ab6101b8366004610496565b6102f6565b6101c5610373565b6101ce5f61039f565b565b60015433906001600160a01b0316811461020d5760405163118cdaa760e01b81526001600160a01b03821660048201526024015b60405180910390fd5b6102168161039f565b50565b610221610373565b5f5b828110156102f0578160025f8686858181106102415761024161053c565b90506020020160208101906102569190610496565b6001600160a01b0316815260208101919091526040015f20805460ff191691151591909117905583838281811061028f5761028f61053c565b90506020020160208101906102a49190610496565b6001600160a01b03167fc5217903bd71390e046be1c1ee589f3af533c8fe5b67ee0a7dade2f8a853badd836040516102e0911515815260200190565b60405180910390a2600101610223565b50505050565b6102fe610373565b600180546001600160a01b03831673ffffffffffffffffffffffffffffffffffffffff19909116811790915561033b5f546001600160a01b031690565b6001600160a01b03167f38d16b8cac22d99fc7c124b9cd0de2d3fa1faef420bfe791d8c362d765e2270060405160405180910390a350565b5f546001600160a01b031633146101ce5760405163118cdaa760e01b8152336004820152602401610204565b6001805473ffffffffffffffffffffffffffffffffffffffff19169055610216815f80546001600160a01b0383811673ffffffffffffffffffffffffffffffffffffffff19831681178455604051919092169283917f8be0079c531659141344cd1fd0a4f28419497f9722a3daafe3b4186f6b6457e09190a35050565b602081525f82518060208401528060208501604085015e5f604082850101526040601f19601f83011684010191505092915050565b80356001600160a01b0381168114610467575f5ffd5b919050565b5f5f6040838503121561047d575f5ffd5b8235915061048d60208401610451565b90509250929050565b5f602082840312156104a6575f5ffd5b6104af82610451565b9392505050565b5f5f5f604084860312156104c8575f5ffd5b833567ffffffffffffffff8111156104de575f5ffd5b8401601f810186136104ee575f5ffd5b803567ffffffffffffffff811115610504575f5ffd5b8660208260051b8401011115610518575f5ffd5b6020918201945092508401358015158114610531575f5ffd5b809150509250925092565b7f4e487b71000000000000000000000000000000000000000000000000000000005f52603260045260245ffd'
