// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {RawCid} from "../../../contracts/libraries/RawCid.sol";
import {plainURI} from "../mocks/PlainCid.sol";

contract RawCidTest is Test {
    function toDigest(bytes calldata uri) external pure returns (bool, bytes32) {
        return RawCid.toDigest(uri);
    }

    function test_theCidOfHelloWorld() public pure {
        assertEq(
            RawCid.toURI(sha256("hello world")), "ipfs://bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e"
        );
    }

    function testFuzz_theCodecMatchesAPlainOne(bytes32 digest) public view {
        assertEq(bytes(RawCid.toURI(digest)), plainURI(digest));
        (bool ok, bytes32 decoded) = this.toDigest(plainURI(digest));
        assertTrue(ok);
        assertEq(decoded, digest);
    }

    function test_anotherLengthIsNoRawCid() public view {
        (bool ok,) = this.toDigest(bytes.concat(plainURI(0), "a"));
        assertFalse(ok);
        (ok,) = this.toDigest("ipfs://bafkrei");
        assertFalse(ok);
    }

    function testFuzz_aNearMissIsNoRawCid(bytes32 digest) public view {
        uint8[4] memory positions = [13, 15, 34, 65];
        for (uint256 i; i < positions.length; ++i) {
            bytes memory uri = plainURI(digest);
            uri[positions[i]] ^= 0x80;
            (bool ok,) = this.toDigest(uri);
            assertFalse(ok);
        }
    }
}
