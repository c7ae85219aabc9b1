// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

/// @title SHA-512, as FIPS 180-4 defines it
/// @dev Each 64-bit word sits in a 256-bit one. Times `TWICE` it stands twice in a row, so that a shift rotates it.
/// Bits above the 64th never reach lower ones in a sum, so they are masked only when a word is stored.
library Sha512 {
    uint256 private constant MASK = 2 ** 64 - 1;
    uint256 private constant TWICE = 2 ** 64 + 1;

    /// @dev The first 64 bits of the fractions of the cube roots of the first 80 primes.
    bytes private constant ROUND_CONSTANTS = hex"428a2f98d728ae227137449123ef65cdb5c0fbcfec4d3b2fe9b5dba58189dbbc3956c25bf348b538"
        hex"59f111f1b605d019923f82a4af194f9bab1c5ed5da6d8118d807aa98a303024212835b0145706fbe"
        hex"243185be4ee4b28c550c7dc3d5ffb4e272be5d74f27b896f80deb1fe3b1696b19bdc06a725c71235"
        hex"c19bf174cf692694e49b69c19ef14ad2efbe4786384f25e30fc19dc68b8cd5b5240ca1cc77ac9c65"
        hex"2de92c6f592b02754a7484aa6ea6e4835cb0a9dcbd41fbd476f988da831153b5983e5152ee66dfab"
        hex"a831c66d2db43210b00327c898fb213fbf597fc7beef0ee4c6e00bf33da88fc2d5a79147930aa725"
        hex"06ca6351e003826f142929670a0e6e7027b70a8546d22ffc2e1b21385c26c9264d2c6dfc5ac42aed"
        hex"53380d139d95b3df650a73548baf63de766a0abb3c77b2a881c2c92e47edaee692722c851482353b"
        hex"a2bfe8a14cf10364a81a664bbc423001c24b8b70d0f89791c76c51a30654be30d192e819d6ef5218"
        hex"d69906245565a910f40e35855771202a106aa07032bbd1b819a4c116b8d2d0c81e376c085141ab53"
        hex"2748774cdf8eeb9934b0bcb5e19b48a8391c0cb3c5c95a634ed8aa4ae3418acb5b9cca4f7763e373"
        hex"682e6ff3d6b2b8a3748f82ee5defb2fc78a5636f43172f6084c87814a1f0ab728cc702081a6439ec"
        hex"90befffa23631e28a4506cebde82bde9bef9a3f7b2c67915c67178f2e372532bca273eceea26619c"
        hex"d186b8c721c0c207eada7dd6cde0eb1ef57d4f7fee6ed17806f067aa72176fba0a637dc5a2c898a6"
        hex"113f9804bef90dae1b710b35131c471b28db77f523047d8432caab7b40c724933c9ebe0a15c9bebc"
        hex"431d67c49c100d4c4cc5d4becb3e42b6597f299cfc657e2a5fcb6fab3ad6faec6c44198c4a475817";

    /// @return high The digest's first 32 bytes.
    /// @return low Its last 32.
    function hash(bytes memory message) internal pure returns (bytes32 high, bytes32 low) {
        // The padding is a 1 bit, zeros up to a whole block of 128 bytes, and the length in bits in 16 bytes.
        bytes memory zeros = new bytes((239 - message.length % 128) % 128 + 8);
        bytes memory padded = abi.encodePacked(message, hex"80", zeros, uint64(message.length * 8));
        // The same for the square roots of the first 8 primes.
        uint256[8] memory state = [
            uint256(0x6a09e667f3bcc908),
            0xbb67ae8584caa73b,
            0x3c6ef372fe94f82b,
            0xa54ff53a5f1d36f1,
            0x510e527fade682d1,
            0x9b05688c2b3e6c1f,
            0x1f83d9abfb41bd6b,
            0x5be0cd19137e2179
        ];
        for (uint256 offset; offset < padded.length; offset += 128) {
            _compress(state, _schedule(padded, offset));
        }
        high = bytes32(state[0] << 192 | state[1] << 128 | state[2] << 64 | state[3]);
        low = bytes32(state[4] << 192 | state[5] << 128 | state[6] << 64 | state[7]);
    }

    function _schedule(bytes memory padded, uint256 offset) private pure returns (uint256[80] memory w) {
        unchecked {
            for (uint256 t; t < 16; ++t) {
                w[t] = _wordAt(padded, offset + 8 * t);
            }
            for (uint256 t = 16; t < 80; ++t) {
                uint256 x = w[t - 15] * TWICE;
                uint256 y = w[t - 2] * TWICE;
                w[t] = (w[t - 16] + (x >> 1 ^ x >> 8 ^ x >> 71) + w[t - 7] + (y >> 19 ^ y >> 61 ^ y >> 70)) & MASK;
            }
        }
    }

    function _compress(uint256[8] memory state, uint256[80] memory w) private pure {
        bytes memory constants = ROUND_CONSTANTS;
        uint256[8] memory v = [state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7]];
        unchecked {
            for (uint256 t; t < 80; ++t) {
                uint256 x = v[4] * TWICE;
                uint256 first =
                    v[7] + (x >> 14 ^ x >> 18 ^ x >> 41) + (x & v[5] ^ ~x & v[6]) + _wordAt(constants, 8 * t) + w[t];
                x = v[0] * TWICE;
                uint256 second = (x >> 28 ^ x >> 34 ^ x >> 39) + (x & (v[1] ^ v[2]) ^ v[1] & v[2]);
                assembly ("memory-safe") {
                    mcopy(add(v, 32), v, 224)
                }
                v[4] = (v[4] + first) & MASK;
                v[0] = (first + second) & MASK;
            }
            for (uint256 i; i < 8; ++i) {
                state[i] = (state[i] + v[i]) & MASK;
            }
        }
    }

    /// @dev The 8 bytes at `offset`, read as the end of a word that starts 24 bytes earlier.
    function _wordAt(bytes memory data, uint256 offset) private pure returns (uint256 word) {
        assembly ("memory-safe") {
            word := and(mload(add(add(data, 8), offset)), 0xffffffffffffffff)
        }
    }
}
