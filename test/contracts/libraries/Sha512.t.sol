// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {Sha512} from "../../../contracts/libraries/Sha512.sol";

contract Sha512Test is Test {
    /// @dev The message is the bytes 0, 1, 2 and so on.
    function check(uint256 length, bytes32 high, bytes32 low) private pure {
        bytes memory message = new bytes(length);
        for (uint256 i; i < length; ++i) {
            message[i] = bytes32(i)[31];
        }
        (bytes32 first, bytes32 last) = Sha512.hash(message);
        assertEq(abi.encode(first, last), abi.encode(high, low));
    }

    function test_itMatchesOpenSslAroundThePaddingBoundaries() public pure {
        check(
            0,
            0xcf83e1357eefb8bdf1542850d66d8007d620e4050b5715dc83f4a921d36ce9ce,
            0x47d0d13c5d85f2b0ff8318d2877eec2f63b931bd47417a81a538327af927da3e
        );
        check(
            3,
            0x8081da5f9c1e3d0e1aa16f604d5e5064543cff5d7bace2bb312252461e151b3f,
            0xe0f034ea8dc1dacff3361a892d625fbe1b614cda265f87a473c24b0fa1d91dfd
        );
        check(
            111,
            0xa1a111449b198d9b1f538bad7f3fc1022b3a5b1a5e90a0bc860de8512746cbc3,
            0x1599e6c834de3a3235327af0b51ff57bf7acf1974a73014d9c3953812edc7c8d
        );
        check(
            112,
            0xc5fbd731d19d2ae1180f001be72c2c1aaba1d7b094b3748880e24593b8e117a7,
            0x50e11c1bd867cc2f96dace8c8b74abd2d5c4f236be444e77d30d1916174070b9
        );
        check(
            128,
            0x1dffd5e3adb71d45d2245939665521ae001a317a03720a45732ba1900ca3b835,
            0x1fc5c9b4ca513eba6f80bc7b1d1fdad4abd13491cb824d61b08d8c0e1561b3f7
        );
        check(
            300,
            0xf1dca2eb677b303265b0b9baff0e061202818f35c1470a69bbaa9bb66025e948,
            0xd90e565e69642506c6213aef3cf9e929357a59da263deb34d1236dbdcda279b3
        );
    }
}
