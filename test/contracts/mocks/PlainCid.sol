// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

/// @dev Base32, one bit at a time.
function plainURI(bytes32 digest) pure returns (bytes memory uri) {
    bytes memory alphabet = "abcdefghijklmnopqrstuvwxyz234567";
    bytes memory cid = abi.encodePacked(hex"01551220", digest, hex"00");
    uri = "ipfs://b";
    for (uint256 first; first < 288; first += 5) {
        uint256 value;
        for (uint256 bit = first; bit < first + 5; ++bit) {
            value = value * 2 + (uint8(cid[bit / 8]) >> (7 - bit % 8)) % 2;
        }
        uri = bytes.concat(uri, alphabet[value]);
    }
}

