// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {GatedHumdRegistry} from "../../../contracts/GatedHumdRegistry.sol";
import {IGate} from "../../../contracts/interfaces/IGate.sol";
import {IHumdRegistry} from "../../../contracts/interfaces/IHumdRegistry.sol";

contract SwitchGate is IGate {
    bool private _shut;

    function shut() external {
        _shut = true;
    }

    function admits(bytes32, address) external view returns (bool) {
        return !_shut;
    }
}

contract GateListTest is Test {
    IGate[] private gates;
    GatedHumdRegistry private registry;

    function setUp() public {
        for (uint256 i; i < 8; ++i) {
            gates.push(new SwitchGate());
        }
        registry = new GatedHumdRegistry(gates);
    }

    function deploy(IGate[] calldata chosen) external {
        new GatedHumdRegistry(chosen);
    }

    function test_itTakesOneToEightGatesAndNoZero() public {
        assertEq(abi.encode(registry.gates()), abi.encode(gates));
        gates.push(gates[0]);
        vm.expectRevert(GatedHumdRegistry.BadGates.selector);
        this.deploy(gates);
        gates.pop();
        delete gates[7];
        vm.expectRevert(GatedHumdRegistry.BadGates.selector);
        this.deploy(gates);
        vm.expectRevert(GatedHumdRegistry.BadGates.selector);
        this.deploy(new IGate[](0));
    }

    function test_itReportsThatItHasGates() public view {
        assertTrue(registry.supportsInterface(registry.gates.selector));
        assertTrue(registry.supportsInterface(type(IHumdRegistry).interfaceId));
        assertFalse(registry.supportsInterface(0x12345678));
    }

    function test_eachGateIsAsked() public {
        registry.advertise(0, 0, "");
        for (uint256 i = 8; i > 0; --i) {
            SwitchGate(address(gates[i - 1])).shut();
            vm.expectRevert(abi.encodeWithSelector(GatedHumdRegistry.NotAdmitted.selector, gates[i - 1], 0, this));
            registry.heartbeat(0);
        }
    }

    function test_aShorterListEndsWhereItWasGiven() public {
        while (gates.length > 1) {
            gates.pop();
            registry = new GatedHumdRegistry(gates);
            assertEq(abi.encode(registry.gates()), abi.encode(gates));
            registry.advertise(0, 0, "");
            assertTrue(registry.exists(0));
        }
    }

    function test_theLastGateAloneHidesARecordAndRefusesItsWrites() public {
        registry.advertise(0, 0, "");
        registry.proposeTransfer(0, address(this));
        assertTrue(registry.exists(0));
        SwitchGate(address(gates[7])).shut();
        assertFalse(registry.exists(0));

        bytes memory refusal = abi.encodeWithSelector(GatedHumdRegistry.NotAdmitted.selector, gates[7], 0, this);
        vm.expectRevert(refusal);
        registry.heartbeat(0);
        vm.expectRevert(refusal);
        registry.advertise(0, 0, "");
        vm.expectRevert(refusal);
        registry.acceptTransfer(0);
    }
}
