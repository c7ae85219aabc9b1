// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {IHumdRegistry} from "../interfaces/IHumdRegistry.sol";

/// @title What every IHumdRegistry must do
/// @notice Inherit it in a forge test and implement `deployRegistry`. A registry that admits only some keys or owners
/// also overrides `keyOf` and `admit`.
abstract contract HumdRegistryConformance is Test {
    IHumdRegistry internal registry;
    address internal alice = makeAddr("alice");
    address internal bob = makeAddr("bob");

    function deployRegistry() internal virtual returns (IHumdRegistry);

    /// @dev A pubkey that `admit` can handle. Seeds 0 and 1 must give different keys.
    function keyOf(uint256 seed) internal view virtual returns (bytes32) {
        return bytes32(seed);
    }

    /// @dev Does whatever lets `owner` advertise `pubkey`. It may be called again for the same pair.
    function admit(bytes32 pubkey, address owner) internal virtual {}

    function setUp() public virtual {
        vm.warp(1_700_000_000);
        registry = deployRegistry();
    }

    function testFuzz_conformance_anUnknownIdReadsAsZero(bytes32 humdId) public view {
        assertAbsent(humdId);
    }

    function testFuzz_conformance_aRecordReadsBack(uint256 seed, bytes32 hash, bytes memory uri) public {
        bytes32 pubkey = keyOf(seed);
        admit(pubkey, alice);

        vm.expectEmit(address(registry));
        emit IHumdRegistry.Advertised(pubkey, alice, hash, string(uri), uint64(vm.getBlockTimestamp()));
        vm.prank(alice);
        registry.advertise(pubkey, hash, string(uri));

        assertRecord(pubkey, alice, hash, string(uri));
    }

    function testFuzz_conformance_anUpdateReplacesEverything(bytes memory first, bytes memory second) public {
        advertiseAs(alice, keyOf(0), keccak256(first), string(first));
        skip(1 hours);
        advertiseAs(alice, keyOf(0), keccak256(second), string(second));

        assertRecord(keyOf(0), alice, keccak256(second), string(second));
    }

    function test_conformance_anUnchangedAdvertiseRefreshesAndEmits() public {
        advertiseAs(alice, keyOf(0), "hash", "uri");
        skip(1 hours);

        vm.expectEmit(address(registry));
        emit IHumdRegistry.Advertised(keyOf(0), alice, "hash", "uri", uint64(vm.getBlockTimestamp()));
        vm.prank(alice);
        registry.advertise(keyOf(0), "hash", "uri");

        assertRecord(keyOf(0), alice, "hash", "uri");
    }

    function test_conformance_aStrangerCannotUpdate() public {
        advertiseAs(alice, keyOf(0), "hash", "uri");
        admit(keyOf(0), bob);

        vm.expectRevert("HumdRegistry: not owner");
        vm.prank(bob);
        registry.advertise(keyOf(0), "other", "other");
    }

    function test_conformance_recordsAreIndependent() public {
        advertiseAs(alice, keyOf(0), "a", "first");
        assertAbsent(keyOf(1));
        advertiseAs(bob, keyOf(1), "b", "second");

        assertRecord(keyOf(0), alice, "a", "first");
        assertRecord(keyOf(1), bob, "b", "second");
    }

    function advertiseAs(address owner, bytes32 pubkey, bytes32 hash, string memory uri) internal {
        admit(pubkey, owner);
        vm.prank(owner);
        registry.advertise(pubkey, hash, uri);
    }

    function assertRecord(bytes32 pubkey, address owner, bytes32 hash, string memory uri) internal view {
        assertTrue(registry.exists(pubkey), "exists");
        assertReads(pubkey, abi.encode(owner, pubkey, hash, uri, vm.getBlockTimestamp()));
    }

    function assertAbsent(bytes32 humdId) internal view {
        assertFalse(registry.exists(humdId), "exists");
        assertReads(humdId, abi.encode(0, 0, 0, "", 0));
    }

    /// @dev By selector and raw bytes, as a client in another language would read.
    function assertReads(bytes32 humdId, bytes memory fields) private view {
        assertEq(rawCall(0x01e64725, humdId), fields, "records");
        assertEq(rawCall(0x8eaa6ac0, humdId), bytes.concat(abi.encode(32), fields), "get");
    }

    function rawCall(bytes4 selector, bytes32 humdId) internal view returns (bytes memory answer) {
        bool ok;
        (ok, answer) = address(registry).staticcall(abi.encodeWithSelector(selector, humdId));
        assertTrue(ok, "the call reverted");
    }
}
