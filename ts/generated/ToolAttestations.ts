//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////
// ToolAttestations
//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////

export const toolAttestationsAbi = [
  {
    type: 'function',
    inputs: [{ name: 'root', internalType: 'bytes32', type: 'bytes32' }],
    name: 'anchor',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [
      { name: 'signer', internalType: 'address', type: 'address' },
      { name: 'root', internalType: 'bytes32', type: 'bytes32' },
    ],
    name: 'anchoredAt',
    outputs: [{ name: '', internalType: 'uint64', type: 'uint64' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [
      {
        name: 'call',
        internalType: 'struct IToolAttestations.ToolCall',
        type: 'tuple',
        components: [
          { name: 'signer', internalType: 'address', type: 'address' },
          { name: 'humdId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'conversation', internalType: 'bytes32', type: 'bytes32' },
          { name: 'callId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'tool', internalType: 'bytes32', type: 'bytes32' },
          { name: 'argsHash', internalType: 'bytes32', type: 'bytes32' },
          { name: 'resultHash', internalType: 'bytes32', type: 'bytes32' },
        ],
      },
    ],
    name: 'digestOf',
    outputs: [{ name: '', internalType: 'bytes32', type: 'bytes32' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [],
    name: 'eip712Domain',
    outputs: [
      { name: 'fields', internalType: 'bytes1', type: 'bytes1' },
      { name: 'name', internalType: 'string', type: 'string' },
      { name: 'version', internalType: 'string', type: 'string' },
      { name: 'chainId', internalType: 'uint256', type: 'uint256' },
      { name: 'verifyingContract', internalType: 'address', type: 'address' },
      { name: 'salt', internalType: 'bytes32', type: 'bytes32' },
      { name: 'extensions', internalType: 'uint256[]', type: 'uint256[]' },
    ],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [
      {
        name: 'call',
        internalType: 'struct IToolAttestations.ToolCall',
        type: 'tuple',
        components: [
          { name: 'signer', internalType: 'address', type: 'address' },
          { name: 'humdId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'conversation', internalType: 'bytes32', type: 'bytes32' },
          { name: 'callId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'tool', internalType: 'bytes32', type: 'bytes32' },
          { name: 'argsHash', internalType: 'bytes32', type: 'bytes32' },
          { name: 'resultHash', internalType: 'bytes32', type: 'bytes32' },
        ],
      },
      { name: 'signature', internalType: 'bytes', type: 'bytes' },
    ],
    name: 'record',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [
      { name: 'signer', internalType: 'address', type: 'address' },
      { name: 'callKey', internalType: 'bytes32', type: 'bytes32' },
    ],
    name: 'recordOf',
    outputs: [
      {
        name: '',
        internalType: 'struct IToolAttestations.Record',
        type: 'tuple',
        components: [
          { name: 'digest', internalType: 'bytes32', type: 'bytes32' },
          { name: 'recordedAt', internalType: 'uint64', type: 'uint64' },
          { name: 'blockNumber', internalType: 'uint64', type: 'uint64' },
          { name: 'revokedAt', internalType: 'uint64', type: 'uint64' },
        ],
      },
    ],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [{ name: 'callKey', internalType: 'bytes32', type: 'bytes32' }],
    name: 'revoke',
    outputs: [],
    stateMutability: 'nonpayable',
  },
  {
    type: 'function',
    inputs: [
      {
        name: 'call',
        internalType: 'struct IToolAttestations.ToolCall',
        type: 'tuple',
        components: [
          { name: 'signer', internalType: 'address', type: 'address' },
          { name: 'humdId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'conversation', internalType: 'bytes32', type: 'bytes32' },
          { name: 'callId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'tool', internalType: 'bytes32', type: 'bytes32' },
          { name: 'argsHash', internalType: 'bytes32', type: 'bytes32' },
          { name: 'resultHash', internalType: 'bytes32', type: 'bytes32' },
        ],
      },
      { name: 'proof', internalType: 'bytes32[]', type: 'bytes32[]' },
    ],
    name: 'verifyAnchored',
    outputs: [{ name: '', internalType: 'bool', type: 'bool' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [
      {
        name: 'call',
        internalType: 'struct IToolAttestations.ToolCall',
        type: 'tuple',
        components: [
          { name: 'signer', internalType: 'address', type: 'address' },
          { name: 'humdId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'conversation', internalType: 'bytes32', type: 'bytes32' },
          { name: 'callId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'tool', internalType: 'bytes32', type: 'bytes32' },
          { name: 'argsHash', internalType: 'bytes32', type: 'bytes32' },
          { name: 'resultHash', internalType: 'bytes32', type: 'bytes32' },
        ],
      },
    ],
    name: 'verifyRecorded',
    outputs: [{ name: '', internalType: 'bool', type: 'bool' }],
    stateMutability: 'view',
  },
  {
    type: 'function',
    inputs: [
      {
        name: 'call',
        internalType: 'struct IToolAttestations.ToolCall',
        type: 'tuple',
        components: [
          { name: 'signer', internalType: 'address', type: 'address' },
          { name: 'humdId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'conversation', internalType: 'bytes32', type: 'bytes32' },
          { name: 'callId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'tool', internalType: 'bytes32', type: 'bytes32' },
          { name: 'argsHash', internalType: 'bytes32', type: 'bytes32' },
          { name: 'resultHash', internalType: 'bytes32', type: 'bytes32' },
        ],
      },
      { name: 'signature', internalType: 'bytes', type: 'bytes' },
    ],
    name: 'verifySigned',
    outputs: [{ name: '', internalType: 'bool', type: 'bool' }],
    stateMutability: 'view',
  },
  {
    type: 'event',
    anonymous: false,
    inputs: [
      {
        name: 'signer',
        internalType: 'address',
        type: 'address',
        indexed: true,
      },
      { name: 'root', internalType: 'bytes32', type: 'bytes32', indexed: true },
    ],
    name: 'Anchored',
  },
  { type: 'event', anonymous: false, inputs: [], name: 'EIP712DomainChanged' },
  {
    type: 'event',
    anonymous: false,
    inputs: [
      {
        name: 'signer',
        internalType: 'address',
        type: 'address',
        indexed: true,
      },
      {
        name: 'callKey',
        internalType: 'bytes32',
        type: 'bytes32',
        indexed: true,
      },
      {
        name: 'call',
        internalType: 'struct IToolAttestations.ToolCall',
        type: 'tuple',
        components: [
          { name: 'signer', internalType: 'address', type: 'address' },
          { name: 'humdId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'conversation', internalType: 'bytes32', type: 'bytes32' },
          { name: 'callId', internalType: 'bytes32', type: 'bytes32' },
          { name: 'tool', internalType: 'bytes32', type: 'bytes32' },
          { name: 'argsHash', internalType: 'bytes32', type: 'bytes32' },
          { name: 'resultHash', internalType: 'bytes32', type: 'bytes32' },
        ],
        indexed: false,
      },
    ],
    name: 'Recorded',
  },
  {
    type: 'event',
    anonymous: false,
    inputs: [
      {
        name: 'signer',
        internalType: 'address',
        type: 'address',
        indexed: true,
      },
      {
        name: 'callKey',
        internalType: 'bytes32',
        type: 'bytes32',
        indexed: true,
      },
    ],
    name: 'Revoked',
  },
  { type: 'error', inputs: [], name: 'AlreadyAnchored' },
  { type: 'error', inputs: [], name: 'AlreadyRecorded' },
  { type: 'error', inputs: [], name: 'BadSignature' },
  { type: 'error', inputs: [], name: 'CallRevoked' },
  { type: 'error', inputs: [], name: 'InvalidShortString' },
  {
    type: 'error',
    inputs: [{ name: 'str', internalType: 'string', type: 'string' }],
    name: 'StringTooLong',
  },
] as const

//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////
// Bytecode
//////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////////

export const toolAttestationsBytecode: `0x${string}` =
  '0x610160604052348015610010575f5ffd5b506040518060400160405280601781526020017f68756d72656720546f6f6c4174746573746174696f6e73000000000000000000815250604051806040016040528060018152602001603160f81b8152506100708261011760201b60201c565b6101205261007d81610117565b61014052815160208084019190912060e052815190820120610100524660a05261010960e05161010051604080517f8b73c3c69bb8fe3d512ecc4cf759cc79239f7b179b0ffacaa9a75d522b39400f60208201529081019290925260608201524660808201523060a08201525f9060c00160405160208183030381529060405280519060200120905090565b60805250503060c0526101b8565b5f5f829050601f8151111561014a578260405163305a27a960e01b8152600401610141919061015d565b60405180910390fd5b805161015582610192565b179392505050565b602081525f82518060208401528060208501604085015e5f604082850101526040601f19601f83011684010191505092915050565b805160208083015191908110156101b2575f198160200360031b1b821691505b50919050565b60805160a05160c05160e051610100516101205161014051610feb6102095f395f61095501525f61092501525f610a7b01525f610a5301525f6109ae01525f6109d801525f610a020152610feb5ff3fe608060405234801561000f575f5ffd5b50600436106100b9575f3560e01c80633d39552111610072578063b75c7dc611610058578063b75c7dc61461024f578063eecdf92714610262578063f8c2919d14610275575f5ffd5b80633d3955211461022157806384b0196e14610234575f5ffd5b8063164d30b0116100a2578063164d30b0146101065780631805ea1c1461011957806325fbaead1461012e575f5ffd5b8063114bd923146100bd5780631437b60b146100e5575b5f5ffd5b6100d06100cb366004610cf0565b6102c2565b60405190151581526020015b60405180910390f35b6100f86100f3366004610d73565b61034d565b6040519081526020016100dc565b6100d0610114366004610d73565b6103a5565b61012c610127366004610d8d565b6103e3565b005b6101cc61013c366004610e17565b60408051608080820183525f808352602080840182905283850182905260609384018290526001600160a01b03969096168152600286528381209481529385529282902082519384018352805484526001015467ffffffffffffffff80821695850195909552680100000000000000008104851692840192909252600160801b9091049092169181019190915290565b6040516100dc91905f6080820190508251825267ffffffffffffffff602084015116602083015267ffffffffffffffff604084015116604083015267ffffffffffffffff606084015116606083015292915050565b6100d061022f366004610d8d565b61058e565b61023c6105dd565b6040516100dc9796959493929190610e6d565b61012c61025d366004610f1f565b61063b565b61012c610270366004610f1f565b6106f4565b6102a9610283366004610e17565b600360209081525f928352604080842090915290825290205467ffffffffffffffff1681565b60405167ffffffffffffffff90911681526020016100dc565b5f5f6102d784846102d28861034d565b6107ae565b90506102e2856107ef565b60010154600160801b900467ffffffffffffffff16158015610342575060035f61030f6020880188610f36565b6001600160a01b0316815260208082019290925260409081015f90812084825290925290205467ffffffffffffffff1615155b9150505b9392505050565b5f61039f7f635e84b5e76996a2f7250fd8289e7c196eef99c86c6e0aa58bcd6e3d42ac69f483604051602001610384929190610fa0565b6040516020818303038152906040528051906020012061083d565b92915050565b5f5f6103b0836107ef565b6001810154909150600160801b900467ffffffffffffffff1615801561034657506103da8361034d565b90541492915050565b5f6103ed846107ef565b90505f6103f98561034d565b825490915015610435576040517f103b4afe00000000000000000000000000000000000000000000000000000000815260040160405180910390fd5b6001820154600160801b900467ffffffffffffffff161561046957604051639187643560e01b815260040160405180910390fd5b6104766020860186610f36565b6001600160a01b0316336001600160a01b0316141580156104ac57506104aa6104a26020870187610f36565b828686610884565b155b156104e3576040517f5cd5d23300000000000000000000000000000000000000000000000000000000815260040160405180910390fd5b8082556001820180544367ffffffffffffffff90811668010000000000000000027fffffffffffffffffffffffffffffffff0000000000000000000000000000000090921642919091161717905561053a85610904565b6105476020870187610f36565b6001600160a01b03167f6932eef57a7534e1e96306056ea4890ce51e7c8f0afab90e5bec1ba92383f5a78760405161057f9190610fb5565b60405180910390a35050505050565b5f610598846107ef565b60010154600160801b900467ffffffffffffffff161580156105d557506105d56105c56020860186610f36565b6105ce8661034d565b8585610884565b949350505050565b5f6060805f5f5f60606105ee61091e565b6105f661094e565b604080515f808252602082019092527f0f000000000000000000000000000000000000000000000000000000000000009b939a50919850469750309650945092509050565b335f90815260026020908152604080832084845290915290206001810154600160801b900467ffffffffffffffff161561068857604051639187643560e01b815260040160405180910390fd5b6001810180547fffffffffffffffff0000000000000000ffffffffffffffffffffffffffffffff16600160801b4267ffffffffffffffff1602179055604051829033907f6e70be4be1a4aebd688b5523bd8b6278acac3963d71ebf2bd5ea50757047664b905f90a35050565b335f90815260036020908152604080832084845290915290205467ffffffffffffffff161561074f576040517fa0094ce300000000000000000000000000000000000000000000000000000000815260040160405180910390fd5b335f818152600360209081526040808320858452909152808220805467ffffffffffffffff19164267ffffffffffffffff16179055518392917fee1610244dfc4b116b1433dd4459fd7b1d3d2bf737a05fc3f6d8f173005d714791a350565b5f81815b848110156107e6576107dc828787848181106107d0576107d0610fc3565b90506020020135610979565b91506001016107b2565b50949350505050565b5f6002816108006020850185610f36565b6001600160a01b03166001600160a01b031681526020019081526020015f205f61082984610904565b81526020019081526020015f209050919050565b5f61039f6108496109a2565b836040517f19010000000000000000000000000000000000000000000000000000000000008152600281019290925260228201526042902090565b5f5f5f610892868686610acb565b5090925090505f8160038111156108ab576108ab610fd7565b1480156108c95750866001600160a01b0316826001600160a01b0316145b156108d9576001925050506105d5565b6001600160a01b0387163b158015906108f957506108f987878787610b12565b979650505050505050565b6040808201355f908152606083013560205290812061039f565b60606109497f0000000000000000000000000000000000000000000000000000000000000000610b95565b905090565b60606109497f0000000000000000000000000000000000000000000000000000000000000000610b95565b5f818310610993575f828152602084905260409020610346565b505f9182526020526040902090565b5f306001600160a01b037f0000000000000000000000000000000000000000000000000000000000000000161480156109fa57507f000000000000000000000000000000000000000000000000000000000000000046145b15610a2457507f000000000000000000000000000000000000000000000000000000000000000090565b610949604080517f8b73c3c69bb8fe3d512ecc4cf759cc79239f7b179b0ffacaa9a75d522b39400f60208201527f0000000000000000000000000000000000000000000000000000000000000000918101919091527f000000000000000000000000000000000000000000000000000000000000000060608201524660808201523060a08201525f9060c00160405160208183030381529060405280519060200120905090565b5f80806041849003610aff578435602086013560408701355f1a610af189828585610bd2565b955095509550505050610b09565b505f915060029050825b93509350939050565b604080517f1626ba7e00000000000000000000000000000000000000000000000000000000808252600482018690526024820192909252604481018390525f91908390818660648301375f82606483010152601f820160051c60051b915060205f60648401838b5afa9050825f5114601f3d111681169350505050949350505050565b60605f610ba183610c9a565b6040805160208082528183019092529192505f91906020820181803683375050509182525060208101929092525090565b5f80807f7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0841115610c0b57505f91506003905082610c90565b604080515f808252602082018084528a905260ff891692820192909252606081018790526080810186905260019060a0016020604051602081039080840390855afa158015610c5c573d5f5f3e3d5ffd5b5050604051601f1901519150506001600160a01b038116610c8757505f925060019150829050610c90565b92505f91508190505b9450945094915050565b5f60ff8216601f81111561039f576040517fb3512b0c00000000000000000000000000000000000000000000000000000000815260040160405180910390fd5b5f60e08284031215610cea575f5ffd5b50919050565b5f5f5f6101008486031215610d03575f5ffd5b610d0d8585610cda565b925060e084013567ffffffffffffffff811115610d28575f5ffd5b8401601f81018613610d38575f5ffd5b803567ffffffffffffffff811115610d4e575f5ffd5b8660208260051b8401011115610d62575f5ffd5b939660209190910195509293505050565b5f60e08284031215610d83575f5ffd5b6103468383610cda565b5f5f5f6101008486031215610da0575f5ffd5b610daa8585610cda565b925060e084013567ffffffffffffffff811115610dc5575f5ffd5b8401601f81018613610dd5575f5ffd5b803567ffffffffffffffff811115610deb575f5ffd5b866020828401011115610d62575f5ffd5b80356001600160a01b0381168114610e12575f5ffd5b919050565b5f5f60408385031215610e28575f5ffd5b610e3183610dfc565b946020939093013593505050565b5f81518084528060208401602086015e5f602082860101526020601f19601f83011685010191505092915050565b7fff000000000000000000000000000000000000000000000000000000000000008816815260e060208201525f610ea760e0830189610e3f565b8281036040840152610eb98189610e3f565b606084018890526001600160a01b038716608085015260a0840186905283810360c0850152845180825260208087019350909101905f5b81811015610f0e578351835260209384019390920191600101610ef0565b50909b9a5050505050505050505050565b5f60208284031215610f2f575f5ffd5b5035919050565b5f60208284031215610f46575f5ffd5b61034682610dfc565b6001600160a01b03610f6082610dfc565b1682526020818101359083015260408082013590830152606080820135908301526080808201359083015260a0808201359083015260c090810135910152565b82815261010081016103466020830184610f4f565b60e0810161039f8284610f4f565b634e487b7160e01b5f52603260045260245ffd5b634e487b7160e01b5f52602160045260245ffd'
