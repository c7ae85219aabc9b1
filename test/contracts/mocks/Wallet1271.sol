// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Address} from "@openzeppelin/contracts/utils/Address.sol";
import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";

/// @notice An ERC-1271 wallet that accepts its owner's signatures. Changing the owner withdraws them.
contract Wallet1271 {
    address public owner;

    constructor(address firstOwner) {
        owner = firstOwner;
    }

    receive() external payable {}

    function setOwner(address next) external {
        require(msg.sender == owner, "Wallet1271: not owner");
        owner = next;
    }

    function execute(address target, bytes calldata data) external payable returns (bytes memory) {
        require(msg.sender == owner, "Wallet1271: not owner");
        return Address.functionCallWithValue(target, data, msg.value);
    }

    function isValidSignature(bytes32 digest, bytes calldata signature) external view returns (bytes4) {
        (address signer, ECDSA.RecoverError failure,) = ECDSA.tryRecoverCalldata(digest, signature);
        return failure == ECDSA.RecoverError.NoError && signer == owner ? this.isValidSignature.selector : bytes4(0);
    }
}
