// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

/// @title Between `ipfs://bafkrei…` and the sha-256 digest inside it
/// @notice After the prefix come 52 base32 characters: two zero bits, the digest, and two zero bits. Both directions
/// work on 32 characters at once, one per byte of a word.
library RawCid {
    bytes14 private constant PREFIX = "ipfs://bafkrei";
    uint256 private constant URI_LENGTH = 66;

    // ONES has a 1 in every byte. LOW_k has the low k bits of every lane of 16, 32, 64, 128 or 256 bits.
    uint256 private constant ONES = (2 ** 256 - 1) / (2 ** 8 - 1);
    uint256 private constant LOW_5 = (2 ** 256 - 1) / (2 ** 16 - 1) * (2 ** 5 - 1);
    uint256 private constant LOW_10 = (2 ** 256 - 1) / (2 ** 32 - 1) * (2 ** 10 - 1);
    uint256 private constant LOW_20 = (2 ** 256 - 1) / (2 ** 64 - 1) * (2 ** 20 - 1);
    uint256 private constant LOW_40 = (2 ** 256 - 1) / (2 ** 128 - 1) * (2 ** 40 - 1);
    uint256 private constant LOW_80 = 2 ** 80 - 1;

    /// @return ok Whether `toURI(digest)` is `uri`, byte for byte.
    function toDigest(bytes calldata uri) internal pure returns (bool ok, bytes32 digest) {
        if (uri.length != URI_LENGTH || bytes14(uri[:14]) != PREFIX) return (false, 0);
        uint256 head = uint160(bytes20(uri[14:]));
        uint256 tail = uint256(bytes32(uri[34:]));
        digest = bytes32(_decode(head) << 158 | _decode(tail) >> 2);

        // Decoding takes any bytes, so encoding again is what refuses a near miss.
        (uint256 canonicalHead, uint256 canonicalTail) = _characters(digest);
        ok = head == canonicalHead && tail == canonicalTail;
    }

    function toURI(bytes32 digest) internal pure returns (string memory) {
        (uint256 head, uint256 tail) = _characters(digest);
        // `head` has 20 characters.
        // forge-lint: disable-next-line(unsafe-typecast)
        return string(abi.encodePacked(PREFIX, uint160(head), tail));
    }

    /// @dev The first 20 characters and the last 32.
    function _characters(bytes32 digest) private pure returns (uint256 head, uint256 tail) {
        return (_encode(uint256(digest) >> 158) & type(uint160).max, _encode(uint256(digest) << 2));
    }

    /// @dev The low 160 bits of `x` as 32 characters.
    function _encode(uint256 x) private pure returns (uint256) {
        x = x & LOW_80 | (x >> 80 & LOW_80) << 128;
        x = x & LOW_40 | (x >> 40 & LOW_40) << 64;
        x = x & LOW_20 | (x >> 20 & LOW_20) << 32;
        x = x & LOW_10 | (x >> 10 & LOW_10) << 16;
        x = x & LOW_5 | (x >> 5 & LOW_5) << 8;
        unchecked {
            // Values from 26 up are the digits 2 to 7, which lie 73 below where the letters would go on.
            uint256 isDigit = (x + ONES * 6) >> 5 & ONES;
            return x + ONES * 0x61 - isDigit * 73;
        }
    }

    /// @dev 32 characters as 160 bits.
    function _decode(uint256 x) private pure returns (uint256) {
        unchecked {
            // Modulo 32, a letter's value is its code less 1, and a digit's is its code plus 8.
            uint256 isLetter = x >> 6 & ONES;
            x = (x & ONES * 31) + ONES * 8 + isLetter * 23;
        }
        x = x & LOW_5 | (x >> 8 & LOW_5) << 5;
        x = x & LOW_10 | (x >> 16 & LOW_10) << 10;
        x = x & LOW_20 | (x >> 32 & LOW_20) << 20;
        x = x & LOW_40 | (x >> 64 & LOW_40) << 40;
        return x & LOW_80 | (x >> 128) << 80;
    }
}
