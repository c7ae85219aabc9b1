// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";

/// @dev A cheatcode that is newer than our forge-std.
interface Eip712Cheats {
    function eip712HashStruct(string calldata types, bytes calldata data) external pure returns (bytes32);
}

abstract contract Signing is Test {
    function sign(uint256 key, bytes32 digest) internal pure returns (bytes memory) {
        (uint8 v, bytes32 r, bytes32 s) = vm.sign(key, digest);
        return abi.encodePacked(r, s, v);
    }

    /// @dev The EIP-712 digest of an ABI-encoded struct by forge's own encoder, which shares nothing with ours.
    function typedDigest(string memory name, address verifier, string memory types, bytes memory data)
        internal
        view
        returns (bytes32)
    {
        bytes32 kind = keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");
        bytes32 domain = keccak256(abi.encode(kind, keccak256(bytes(name)), keccak256("1"), block.chainid, verifier));
        return keccak256(abi.encodePacked(hex"1901", domain, Eip712Cheats(address(vm)).eip712HashStruct(types, data)));
    }
}
