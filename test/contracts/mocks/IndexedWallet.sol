// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";

/// @dev As in wallets with several owners, a signature is the owner's index and then the owner's own signature.
contract IndexedWallet {
    address private immutable OWNER;

    constructor(address owner) {
        OWNER = owner;
    }

    function isValidSignature(bytes32 digest, bytes calldata signature) external view returns (bytes4) {
        bool isOwner = signature[0] == 0 && ECDSA.recover(digest, signature[1:]) == OWNER;
        return isOwner ? this.isValidSignature.selector : bytes4(0);
    }
}
