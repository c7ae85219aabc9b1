// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Bytes} from "@openzeppelin/contracts/utils/Bytes.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Sha512} from "./Sha512.sol";

/// @title ed25519 signature checks, as RFC 8032 defines them, without the cofactor
/// @notice Keys of small order, and any non-canonical encoding, are refused.
/// @dev Points are (X, Y, Z, T) in extended coordinates. Each is below P < 2^255, so two can be added unreduced.
library Ed25519 {
    uint256 private constant P = 2 ** 255 - 19;
    uint256 private constant L = 2 ** 252 + 27742317777372353535851937790883648493;
    uint256 private constant WRAP_MOD_L = 2 ** 256 % (2 ** 252 + 27742317777372353535851937790883648493);
    /// @dev -121665 / 121666
    uint256 private constant D = 0x52036cee2b6ffe738cc740797779e89800700a4d4141d8ab75eb4dca135978a3;
    uint256 private constant SQRT_MINUS_ONE = 0x2b8324804fc1df0b2b4d00993dfbd7a72f431806ad2fe478c4ee1b274a0ea0b0;
    uint256 private constant BASE_X = 0x216936d3cd6e53fec0a4e231fdd6dc5c692cc7609525a7b2c9562d608f25d51a;
    uint256 private constant BASE_Y = 0x6666666666666666666666666666666666666666666666666666666666666658;

    /// @dev Encodes [s]B - [h]A and compares that with `r`, which a non-canonical `r` can never equal.
    function verify(bytes32 pubkey, bytes32 r, bytes32 s, bytes memory message) internal view returns (bool) {
        if (_littleEndian(s) >= L) return false;
        (bool onCurve, uint256[4] memory minusKey) = _decodeNegated(_littleEndian(pubkey));
        if (!onCurve || _hasSmallOrder(minusKey)) return false;

        (bytes32 first, bytes32 last) = Sha512.hash(abi.encodePacked(r, pubkey, message));
        uint256 h = addmod(mulmod(_littleEndian(last), WRAP_MOD_L, L), _littleEndian(first), L);
        return _encode(_combine(_littleEndian(s), h, minusKey)) == _littleEndian(r);
    }

    /// @dev [s]B + [h]Q in one pass, two bits of each scalar at a time.
    function _combine(uint256 s, uint256 h, uint256[4] memory q) private pure returns (uint256[4] memory sum) {
        uint256[4] memory base = [BASE_X, BASE_Y, 1, mulmod(BASE_X, BASE_Y, P)];
        // table[4i + j] is [i]B + [j]Q.
        uint256[4][16] memory table;
        table[0] = [uint256(0), 1, 1, 0];
        sum = [uint256(0), 1, 1, 0];
        unchecked {
            for (uint256 i = 1; i < 16; ++i) {
                if (i < 4) _add(table[i], table[i - 1], q);
                else _add(table[i], table[i - 4], base);
            }
            for (uint256 bit = 254; bit != 0;) {
                bit -= 2;
                _double(sum);
                _double(sum);
                uint256 index = (s >> bit & 3) << 2 | h >> bit & 3;
                if (index != 0) _add(sum, sum, table[index]);
            }
        }
    }

    function _add(uint256[4] memory out, uint256[4] memory p, uint256[4] memory q) private pure {
        unchecked {
            uint256 a = mulmod(p[1] + P - p[0], q[1] + P - q[0], P);
            uint256 b = mulmod(p[1] + p[0], q[1] + q[0], P);
            uint256 c = mulmod(mulmod(p[3], q[3], P), 2 * D, P);
            uint256 d = mulmod(2 * p[2], q[2], P);
            _finish(out, b + P - a, d + P - c, d + c, b + a);
        }
    }

    function _double(uint256[4] memory p) private pure {
        unchecked {
            uint256 a = mulmod(p[0], p[0], P);
            uint256 b = mulmod(p[1], p[1], P);
            uint256 g = addmod(a, P - b, P);
            _finish(p, P - mulmod(2 * p[0], p[1], P), mulmod(2 * p[2], p[2], P) + g, g, a + b);
        }
    }

    function _finish(uint256[4] memory out, uint256 e, uint256 f, uint256 g, uint256 h) private pure {
        out[0] = mulmod(e, f, P);
        out[1] = mulmod(g, h, P);
        out[2] = mulmod(f, g, P);
        out[3] = mulmod(e, h, P);
    }

    /// @dev Eight times a point is the identity or of prime order, and only the identity of those has x = 0.
    function _hasSmallOrder(uint256[4] memory p) private pure returns (bool) {
        uint256[4] memory multiple = [p[0], p[1], p[2], p[3]];
        for (uint256 i; i < 3; ++i) {
            _double(multiple);
        }
        return multiple[0] == 0;
    }

    /// @dev The negative of the encoded point. x = 0 is refused with either sign, as such a point has small order.
    function _decodeNegated(uint256 encoded) private view returns (bool ok, uint256[4] memory point) {
        uint256 y = encoded & (2 ** 255 - 1);
        if (y >= P) return (false, point);
        uint256 yy = mulmod(y, y, P);
        uint256 xx = mulmod(yy + P - 1, Math.invModPrime(addmod(mulmod(D, yy, P), 1, P), P), P);
        uint256 x = Math.modExp(xx, (P + 3) / 8, P);
        if (mulmod(x, x, P) != xx) x = mulmod(x, SQRT_MINUS_ONE, P);
        if (x == 0 || mulmod(x, x, P) != xx) return (false, point);

        if (x & 1 == encoded >> 255) x = P - x;
        return (true, [x, y, 1, mulmod(x, y, P)]);
    }

    function _encode(uint256[4] memory p) private view returns (uint256) {
        uint256 inverse = Math.invModPrime(p[2], P);
        return mulmod(p[1], inverse, P) | mulmod(p[0], inverse, P) << 255;
    }

    function _littleEndian(bytes32 word) private pure returns (uint256) {
        return uint256(Bytes.reverseBytes32(word));
    }
}
