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
  '0x610160604052348015610010575f5ffd5b506040518060400160405280601781526020017f68756d72656720546f6f6c4174746573746174696f6e73000000000000000000815250604051806040016040528060018152602001603160f81b8152506100708261011760201b60201c565b6101205261007d81610117565b61014052815160208084019190912060e052815190820120610100524660a05261010960e05161010051604080517f8b73c3c69bb8fe3d512ecc4cf759cc79239f7b179b0ffacaa9a75d522b39400f60208201529081019290925260608201524660808201523060a08201525f9060c00160405160208183030381529060405280519060200120905090565b60805250503060c0526101b8565b5f5f829050601f8151111561014a578260405163305a27a960e01b8152600401610141919061015d565b60405180910390fd5b805161015582610192565b179392505050565b602081525f82518060208401528060208501604085015e5f604082850101526040601f19601f83011684010191505092915050565b805160208083015191908110156101b2575f198160200360031b1b821691505b50919050565b60805160a05160c05160e0516101005161012051610140516110026102095f395f61096c01525f61093c01525f610a9201525f610a6a01525f6109c501525f6109ef01525f610a1901526110025ff3fe608060405234801561000f575f5ffd5b50600436106100b9575f3560e01c80633d39552111610072578063b75c7dc611610058578063b75c7dc61461024f578063eecdf92714610262578063f8c2919d14610275575f5ffd5b80633d3955211461022157806384b0196e14610234575f5ffd5b8063164d30b0116100a2578063164d30b0146101065780631805ea1c1461011957806325fbaead1461012e575f5ffd5b8063114bd923146100bd5780631437b60b146100e5575b5f5ffd5b6100d06100cb366004610d07565b6102c2565b60405190151581526020015b60405180910390f35b6100f86100f3366004610d8a565b610343565b6040519081526020016100dc565b6100d0610114366004610d8a565b61039b565b61012c610127366004610da4565b6103d9565b005b6101cc61013c366004610e2e565b60408051608080820183525f808352602080840182905283850182905260609384018290526001600160a01b03969096168152600286528381209481529385529282902082519384018352805484526001015467ffffffffffffffff80821695850195909552680100000000000000008104851692840192909252600160801b9091049092169181019190915290565b6040516100dc91905f6080820190508251825267ffffffffffffffff602084015116602083015267ffffffffffffffff604084015116604083015267ffffffffffffffff606084015116606083015292915050565b6100d061022f366004610da4565b610584565b61023c6105b2565b6040516100dc9796959493929190610e84565b61012c61025d366004610f36565b610610565b61012c610270366004610f36565b6106c9565b6102a9610283366004610e2e565b600360209081525f928352604080842090915290825290205467ffffffffffffffff1681565b60405167ffffffffffffffff90911681526020016100dc565b5f5f6102cd85610343565b90506102d98582610783565b8015610338575060035f6102f06020880188610f4d565b6001600160a01b03166001600160a01b031681526020019081526020015f205f61031b8686856107c5565b815260208101919091526040015f205467ffffffffffffffff1615155b9150505b9392505050565b5f6103957f635e84b5e76996a2f7250fd8289e7c196eef99c86c6e0aa58bcd6e3d42ac69f48360405160200161037a929190610fb7565b60405160208183030381529060405280519060200120610806565b92915050565b5f5f6103a68361084d565b6001810154909150600160801b900467ffffffffffffffff1615801561033c57506103d083610343565b90541492915050565b5f6103e38461084d565b90505f6103ef85610343565b82549091501561042b576040517f103b4afe00000000000000000000000000000000000000000000000000000000815260040160405180910390fd5b6001820154600160801b900467ffffffffffffffff161561045f57604051639187643560e01b815260040160405180910390fd5b61046c6020860186610f4d565b6001600160a01b0316336001600160a01b0316141580156104a257506104a06104986020870187610f4d565b82868661089b565b155b156104d9576040517f5cd5d23300000000000000000000000000000000000000000000000000000000815260040160405180910390fd5b8082556001820180544367ffffffffffffffff90811668010000000000000000027fffffffffffffffffffffffffffffffff000000000000000000000000000000009092164291909116171790556105308561091b565b61053d6020870187610f4d565b6001600160a01b03167f6932eef57a7534e1e96306056ea4890ce51e7c8f0afab90e5bec1ba92383f5a7876040516105759190610fcc565b60405180910390a35050505050565b5f5f61058f85610343565b905061059b8582610783565b801561033857506103386104986020870187610f4d565b5f6060805f5f5f60606105c3610935565b6105cb610965565b604080515f808252602082019092527f0f000000000000000000000000000000000000000000000000000000000000009b939a50919850469750309650945092509050565b335f90815260026020908152604080832084845290915290206001810154600160801b900467ffffffffffffffff161561065d57604051639187643560e01b815260040160405180910390fd5b6001810180547fffffffffffffffff0000000000000000ffffffffffffffffffffffffffffffff16600160801b4267ffffffffffffffff1602179055604051829033907f6e70be4be1a4aebd688b5523bd8b6278acac3963d71ebf2bd5ea50757047664b905f90a35050565b335f90815260036020908152604080832084845290915290205467ffffffffffffffff1615610724576040517fa0094ce300000000000000000000000000000000000000000000000000000000815260040160405180910390fd5b335f818152600360209081526040808320858452909152808220805467ffffffffffffffff19164267ffffffffffffffff16179055518392917fee1610244dfc4b116b1433dd4459fd7b1d3d2bf737a05fc3f6d8f173005d714791a350565b5f5f61078e8461084d565b6001810154909150600160801b900467ffffffffffffffff161580156107bd5750805415806107bd5750805483145b949350505050565b5f81815b848110156107fd576107f3828787848181106107e7576107e7610fda565b90506020020135610990565b91506001016107c9565b50949350505050565b5f6103956108126109b9565b836040517f19010000000000000000000000000000000000000000000000000000000000008152600281019290925260228201526042902090565b5f60028161085e6020850185610f4d565b6001600160a01b03166001600160a01b031681526020019081526020015f205f6108878461091b565b81526020019081526020015f209050919050565b5f5f5f6108a9868686610ae2565b5090925090505f8160038111156108c2576108c2610fee565b1480156108e05750866001600160a01b0316826001600160a01b0316145b156108f0576001925050506107bd565b6001600160a01b0387163b15801590610910575061091087878787610b29565b979650505050505050565b6040808201355f9081526060830135602052908120610395565b60606109607f0000000000000000000000000000000000000000000000000000000000000000610bac565b905090565b60606109607f0000000000000000000000000000000000000000000000000000000000000000610bac565b5f8183106109aa575f82815260208490526040902061033c565b505f9182526020526040902090565b5f306001600160a01b037f000000000000000000000000000000000000000000000000000000000000000016148015610a1157507f000000000000000000000000000000000000000000000000000000000000000046145b15610a3b57507f000000000000000000000000000000000000000000000000000000000000000090565b610960604080517f8b73c3c69bb8fe3d512ecc4cf759cc79239f7b179b0ffacaa9a75d522b39400f60208201527f0000000000000000000000000000000000000000000000000000000000000000918101919091527f000000000000000000000000000000000000000000000000000000000000000060608201524660808201523060a08201525f9060c00160405160208183030381529060405280519060200120905090565b5f80806041849003610b16578435602086013560408701355f1a610b0889828585610be9565b955095509550505050610b20565b505f915060029050825b93509350939050565b604080517f1626ba7e00000000000000000000000000000000000000000000000000000000808252600482018690526024820192909252604481018390525f91908390818660648301375f82606483010152601f820160051c60051b915060205f60648401838b5afa9050825f5114601f3d111681169350505050949350505050565b60605f610bb883610cb1565b6040805160208082528183019092529192505f91906020820181803683375050509182525060208101929092525090565b5f80807f7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0841115610c2257505f91506003905082610ca7565b604080515f808252602082018084528a905260ff891692820192909252606081018790526080810186905260019060a0016020604051602081039080840390855afa158015610c73573d5f5f3e3d5ffd5b5050604051601f1901519150506001600160a01b038116610c9e57505f925060019150829050610ca7565b92505f91508190505b9450945094915050565b5f60ff8216601f811115610395576040517fb3512b0c00000000000000000000000000000000000000000000000000000000815260040160405180910390fd5b5f60e08284031215610d01575f5ffd5b50919050565b5f5f5f6101008486031215610d1a575f5ffd5b610d248585610cf1565b925060e084013567ffffffffffffffff811115610d3f575f5ffd5b8401601f81018613610d4f575f5ffd5b803567ffffffffffffffff811115610d65575f5ffd5b8660208260051b8401011115610d79575f5ffd5b939660209190910195509293505050565b5f60e08284031215610d9a575f5ffd5b61033c8383610cf1565b5f5f5f6101008486031215610db7575f5ffd5b610dc18585610cf1565b925060e084013567ffffffffffffffff811115610ddc575f5ffd5b8401601f81018613610dec575f5ffd5b803567ffffffffffffffff811115610e02575f5ffd5b866020828401011115610d79575f5ffd5b80356001600160a01b0381168114610e29575f5ffd5b919050565b5f5f60408385031215610e3f575f5ffd5b610e4883610e13565b946020939093013593505050565b5f81518084528060208401602086015e5f602082860101526020601f19601f83011685010191505092915050565b7fff000000000000000000000000000000000000000000000000000000000000008816815260e060208201525f610ebe60e0830189610e56565b8281036040840152610ed08189610e56565b606084018890526001600160a01b038716608085015260a0840186905283810360c0850152845180825260208087019350909101905f5b81811015610f25578351835260209384019390920191600101610f07565b50909b9a5050505050505050505050565b5f60208284031215610f46575f5ffd5b5035919050565b5f60208284031215610f5d575f5ffd5b61033c82610e13565b6001600160a01b03610f7782610e13565b1682526020818101359083015260408082013590830152606080820135908301526080808201359083015260a0808201359083015260c090810135910152565b828152610100810161033c6020830184610f66565b60e081016103958284610f66565b634e487b7160e01b5f52603260045260245ffd5b634e487b7160e01b5f52602160045260245ffd'
