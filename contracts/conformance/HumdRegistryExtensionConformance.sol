// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {ERC165Checker} from "@openzeppelin/contracts/utils/introspection/ERC165Checker.sol";
import {IHumdRegistry} from "../interfaces/IHumdRegistry.sol";
import {IHumdRegistryExtension} from "../interfaces/IHumdRegistryExtension.sol";
import {HumdRegistryConformance} from "./HumdRegistryConformance.sol";

/// @title What a registry that also has the extension must do
abstract contract HumdRegistryExtensionConformance is HumdRegistryConformance {
    function extension() internal view returns (IHumdRegistryExtension) {
        return IHumdRegistryExtension(address(registry));
    }

    function test_conformance_reportsTheExtension() public view {
        assertTrue(ERC165Checker.supportsInterface(address(registry), type(IHumdRegistryExtension).interfaceId));
    }

    function test_conformance_answersTheRustClient() public {
        advertiseAs(alice, keyOf(0), "hash", "uri");
        assertEq(rawCall(0x52e84c43, keyOf(0)), rawCall(IHumdRegistry.records.selector, keyOf(0)));
        assertEq(rawCall(0x52e84c43, keyOf(1)), rawCall(IHumdRegistry.records.selector, keyOf(1)));
    }

    function test_conformance_aHeartbeatChangesOnlyTheTime() public {
        advertiseAs(alice, keyOf(0), "hash", "uri");
        skip(1 hours);
        vm.prank(alice);
        extension().heartbeat(keyOf(0));
        assertRecord(keyOf(0), alice, "hash", "uri");
    }

    function test_conformance_aStrangerChangesNothing() public {
        bytes32 humdId = keyOf(0);
        advertiseAs(alice, humdId, "hash", "uri");
        admit(humdId, bob);
        vm.startPrank(bob);
        vm.expectRevert("HumdRegistry: not owner");
        extension().heartbeat(humdId);
        vm.expectRevert("HumdRegistry: not owner");
        extension().proposeTransfer(humdId, bob);
        vm.expectRevert("HumdRegistry: not owner");
        extension().retire(humdId);
        expectNoOffer(humdId);
    }

    function test_conformance_aTransferTakesTwoStepsAndHappensOnce() public {
        bytes32 humdId = offerToBob();
        assertRecord(humdId, alice, "hash", "uri");
        assertEq(extension().pendingOwnerOf(humdId), bob);

        vm.startPrank(bob);
        extension().acceptTransfer(humdId);
        assertRecord(humdId, bob, "hash", "uri");
        expectNoOffer(humdId);
    }

    function testFuzz_conformance_anOfferCanBeWithdrawn(bool byRetiring) public {
        bytes32 humdId = offerToBob();
        vm.prank(alice);
        if (byRetiring) extension().retire(humdId);
        else extension().proposeTransfer(humdId, address(0));
        advertiseAs(alice, humdId, "hash", "uri");

        vm.startPrank(bob);
        expectNoOffer(humdId);
    }

    function test_conformance_aRetiredIdIsAbsentAndReserved() public {
        bytes32 humdId = offerToBob();
        vm.startPrank(alice);
        extension().retire(humdId);
        assertAbsent(humdId);
        assertEq(extension().ownerOf(humdId), alice);
        vm.expectRevert(abi.encodeWithSelector(IHumdRegistryExtension.NoRecord.selector, humdId));
        extension().heartbeat(humdId);
        vm.stopPrank();

        vm.expectRevert("HumdRegistry: not owner");
        vm.prank(bob);
        registry.advertise(humdId, "hash", "uri");

        advertiseAs(alice, humdId, "new", "new");
        assertRecord(humdId, alice, "new", "new");
        assertEq(extension().count(), 1);
    }

    function test_conformance_pagesHoldLiveRecordsAtFixedPositions() public {
        advertiseAs(alice, keyOf(0), "a", "first");
        advertiseAs(bob, keyOf(1), "b", "second");
        assertEq(extension().list(0, type(uint256).max).length, 2);
        vm.prank(alice);
        extension().retire(keyOf(0));

        assertEq(extension().count(), 2);
        assertEq(extension().list(0, 1).length, 0);
        assertEq(extension().list(type(uint256).max, type(uint256).max).length, 0);
        IHumdRegistry.Record memory expected = registry.get(keyOf(1));
        assertEq(abi.encode(extension().list(1, 5)[0]), abi.encode(expected));
        expected.manifestURI = "";
        assertEq(abi.encode(extension().listWithoutURIs(0, 2)[0]), abi.encode(expected));
    }

    function offerToBob() internal returns (bytes32 humdId) {
        humdId = keyOf(0);
        advertiseAs(alice, humdId, "hash", "uri");
        admit(humdId, bob);
        vm.prank(alice);
        extension().proposeTransfer(humdId, bob);
    }

    function expectNoOffer(bytes32 humdId) private {
        vm.expectRevert(abi.encodeWithSelector(IHumdRegistryExtension.NotPendingOwner.selector, humdId, bob));
        extension().acceptTransfer(humdId);
    }
}
