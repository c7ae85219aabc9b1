// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IGate} from "../interfaces/IGate.sol";
import {Ed25519} from "../libraries/Ed25519.sol";

/// @title Admits an owner only for a key that has signed for it
/// @notice It has no admin, and one deployment can serve any number of registries.
contract KeyProofGate is IGate {
    error BadKeyProof();

    event KeyProven(address indexed registry, bytes32 indexed pubkey, address indexed owner);

    string public constant GATE_KIND = "keyProof";

    mapping(address registry => mapping(bytes32 pubkey => mapping(address owner => bool))) public isProven;

    /// @notice Checks a manifest's key proof once, for good. Anyone may send it. `r` and `s` are the signature's halves.
    function prove(address registry, bytes32 pubkey, address owner, bytes32 r, bytes32 s) external {
        if (isProven[registry][pubkey][owner]) return;
        bytes memory message = abi.encodePacked("humreg-key-v1:", keccak256(abi.encode(block.chainid, registry, owner)));
        if (!Ed25519.verify(pubkey, r, s, message)) revert BadKeyProof();

        isProven[registry][pubkey][owner] = true;

        emit KeyProven(registry, pubkey, owner);
    }

    /// @inheritdoc IGate
    function admits(bytes32 pubkey, address owner) external view returns (bool) {
        return isProven[msg.sender][pubkey][owner];
    }
}
