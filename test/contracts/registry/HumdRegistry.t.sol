// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IERC165} from "@openzeppelin/contracts/utils/introspection/IERC165.sol";
import {HumdRegistryConformance} from "../../../contracts/conformance/HumdRegistryConformance.sol";
import {HumdRegistryExtensionConformance} from "../../../contracts/conformance/HumdRegistryExtensionConformance.sol";
import {HumdRegistry} from "../../../contracts/HumdRegistry.sol";
import {IHumdRegistry} from "../../../contracts/interfaces/IHumdRegistry.sol";
import {IHumdRegistryExtension as I} from "../../../contracts/interfaces/IHumdRegistryExtension.sol";
import {plainURI} from "../mocks/PlainCid.sol";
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

    function test_theAbiIsTheStandard() public pure {
        assertEq(IHumdRegistry.advertise.selector, bytes4(0xd660fed4));
        assertEq(IHumdRegistry.exists.selector, bytes4(0x38a699a4));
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

    function test_itReportsItsInterfacesAndNoOthers() public view {
        IERC165 reporter = IERC165(address(registry));
        assertTrue(reporter.supportsInterface(type(IHumdRegistry).interfaceId));
        assertFalse(reporter.supportsInterface(0x12345678));
    }

    function test_everyChangeIsAnnounced() public {
        advertiseAs(alice, "id", "hash", "uri");
        vm.startPrank(alice);
        vm.expectEmit();
        emit I.Heartbeat("id", uint64(vm.getBlockTimestamp()));
        extension().heartbeat("id");
        vm.expectEmit();
        emit I.TransferProposed("id", alice, bob);
        extension().proposeTransfer("id", bob);
        vm.startPrank(bob);
        vm.expectEmit();
        emit I.Transferred("id", alice, bob);
        extension().acceptTransfer("id");
        vm.expectEmit();
        emit I.Retired("id", bob);
        extension().retire("id");
    }

    function test_anUnknownIdHasNoRecordToChange() public {
        vm.expectRevert(abi.encodeWithSelector(I.NoRecord.selector, 0));
        extension().heartbeat(0);
    }

    function test_aUriTakesNoMoreWordsThanItNeeds() public {
        assertEq(slotsWritten(plainURI("digest")), slotsWritten("one word"));
        assertEq(slotsWritten(new bytes(32)), slotsWritten("one word"));
    }

    function slotsWritten(bytes memory uri) private returns (uint256) {
        HumdRegistry fresh = new HumdRegistry();
        vm.record();
        fresh.advertise("id", "hash", string(uri));
        (, bytes32[] memory writes) = vm.accesses(address(fresh));
        return writes.length;
    }

    function test_readingAUriLoadsNoMoreWordsThanItHas() public {
        assertEq(slotsRead(new bytes(32)), slotsRead("x"));
    }

    function slotsRead(bytes memory uri) private returns (uint256) {
        registry.advertise("id", "hash", string(uri));
        vm.record();
        registry.get("id");
        (bytes32[] memory reads,) = vm.accesses(address(registry));
        return reads.length;
    }

    function test_aShorterUriShowsNothingOfALongerOne() public {
        advertiseAs(alice, "id", "hash", string(abi.encode(type(uint256).max, type(uint256).max)));
        advertiseAs(alice, "id", "hash", string(new bytes(32)));
        assertRecord("id", alice, "hash", string(new bytes(32)));
    }

    function test_aPageEndsAtItsLimitOrWithTheList() public {
        for (uint256 i; i < 4; ++i) {
            advertiseAs(alice, bytes32(i), "hash", "uri");
        }
        assertEq(extension().list(1, 2).length, 2);
        assertEq(extension().list(1, 2)[1].pubkey, bytes32(uint256(2)));
        assertEq(extension().list(1, 9).length, 3);
    }

    function test_refusesOtherSelectorsAndMoney() public {
        (bool ok,) = address(registry).call(abi.encodeWithSelector(0x52e84c44, 0));
        assertFalse(ok);
        (ok,) = address(registry).call{value: 1}(abi.encodeWithSelector(0x52e84c43, 0));
        assertFalse(ok);
    }
}
