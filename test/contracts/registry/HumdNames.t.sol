// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {HumdNames} from "../../../contracts/HumdNames.sol";
import {PlainRegistry} from "../mocks/PlainRegistry.sol";

contract NamesHandler is Test {
    PlainRegistry private registry = new PlainRegistry();
    HumdNames public names = new HumdNames(registry);
    string[4] public choices = ["", "one", "two", "three"];
    mapping(uint256 humd => uint256 choice) public chosen;

    function setName(uint8 humd, uint8 choice, address stranger) external {
        (humd, choice) = (humd % 3, choice % 4);
        registry.advertise(bytes32(uint256(humd)), 0, "");
        if (stranger != address(this)) {
            vm.expectRevert(HumdNames.NotOwner.selector);
            vm.prank(stranger);
            names.setName(bytes32(uint256(humd)), choices[choice]);
        }
        bool taken = choice != 0 && (chosen[(humd + 1) % 3] == choice || chosen[(humd + 2) % 3] == choice);
        if (taken) vm.expectRevert(HumdNames.NameTaken.selector);
        else chosen[humd] = choice;
        names.setName(bytes32(uint256(humd)), choices[choice]);
    }
}

contract NamesInvariants is Test {
    NamesHandler private handler;

    function setUp() public {
        handler = new NamesHandler();
        targetContract(address(handler));
    }

    /// forge-config: default.invariant.runs = 16
    function invariant_namesAndHumdsPairOff() public view {
        for (uint256 choice; choice < 4; ++choice) {
            (bool found, bytes32 humdId) = handler.names().resolve(handler.choices(choice));
            uint256 holders;
            for (uint256 humd; humd < 3; ++humd) {
                if (handler.chosen(humd) != choice) continue;
                assertEq(handler.names().nameOf(bytes32(humd)), handler.choices(choice));
                if (choice != 0) assertEq(humdId, bytes32(humd));
                ++holders;
            }
            assertEq(found, choice != 0 && holders == 1);
        }
    }
}
