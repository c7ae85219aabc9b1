// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {HumdRegistryConformance} from "../../../contracts/conformance/HumdRegistryConformance.sol";
import {HumdRegistryExtensionConformance} from "../../../contracts/conformance/HumdRegistryExtensionConformance.sol";
import {HumdRegistry} from "../../../contracts/HumdRegistry.sol";
import {IHumdRegistry} from "../../../contracts/interfaces/IHumdRegistry.sol";
import {RawCid} from "../../../contracts/libraries/RawCid.sol";
import {PlainRegistry} from "../mocks/PlainRegistry.sol";

contract PlainRegistryTest is HumdRegistryConformance {
    function deployRegistry() internal override returns (IHumdRegistry) {
        return new PlainRegistry();
    }
}

contract HumdRegistryTest is HumdRegistryExtensionConformance {
    function deployRegistry() internal override returns (IHumdRegistry) {
        return new HumdRegistry();
    }

    /// @dev Base32, one bit at a time.
    function plainURI(bytes32 digest) internal pure returns (bytes memory uri) {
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

    function toDigest(bytes calldata uri) external pure returns (bool, bytes32) {
        return RawCid.toDigest(uri);
    }

    function test_theAbiIsTheStandard() public pure {
        assertEq(IHumdRegistry.advertise.selector, bytes4(0xd660fed4));
        assertEq(IHumdRegistry.exists.selector, bytes4(0x38a699a4));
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

    function test_everyByteAtTheEdgesOfACidReadsBack() public {
        uint8[7] memory positions = [0, 13, 14, 15, 33, 34, 65];
        for (uint256 i; i < positions.length; ++i) {
            bytes memory uri = plainURI(keccak256(abi.encode(i)));
            for (uint256 value; value < 256; ++value) {
                uri[positions[i]] = bytes32(value)[31];
                registry.advertise(0, 0, string(uri));
                assertEq(bytes(registry.get(0).manifestURI), uri);
            }
        }
    }

    function testFuzz_nearMissesReadAsInAPlainRegistry(bytes32[4] memory seeds, bytes memory text) public {
        PlainRegistry plain = new PlainRegistry();
        for (uint256 i; i < seeds.length; ++i) {
            bytes32 dice = keccak256(abi.encode(seeds[i], i));
            bytes memory uri = plainURI(seeds[i]);
            uint256 kind = uint8(dice[0]) % 4;
            if (kind == 0) uri[uint8(dice[1]) % 66] = dice[2];
            if (kind == 1) uri = bytes.concat(uri, dice[2]);
            if (kind == 2) uri = text;

            plain.advertise(seeds[0], dice, string(uri));
            registry.advertise(seeds[0], dice, string(uri));
            assertEq(abi.encode(registry.get(seeds[0])), abi.encode(plain.get(seeds[0])));
        }
    }

    function test_refusesOtherSelectorsAndMoney() public {
        (bool ok,) = address(registry).call(abi.encodeWithSelector(0x52e84c44, 0));
        assertFalse(ok);
        (ok,) = address(registry).call{value: 1}(abi.encodeWithSelector(0x52e84c43, 0));
        assertFalse(ok);
    }
}
