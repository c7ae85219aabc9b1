// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Ed25519} from "../../../contracts/libraries/Ed25519.sol";
import {Sha512} from "../../../contracts/libraries/Sha512.sol";

contract CryptoHarness {
    function sha512(bytes calldata message) external pure returns (bytes32, bytes32) {
        return Sha512.hash(message);
    }

    function verify(bytes32 pubkey, bytes32 r, bytes32 s, bytes calldata message) external view returns (bool) {
        return Ed25519.verify(pubkey, r, s, message);
    }
}
