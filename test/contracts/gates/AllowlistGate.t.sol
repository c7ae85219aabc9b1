// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";
import {Test} from "forge-std/Test.sol";
import {AllowlistGate} from "../../../contracts/gates/AllowlistGate.sol";

contract AllowlistGateTest is Test {
    AllowlistGate private gate = new AllowlistGate(address(this));
    address[] private accounts = [address(1), address(2)];

    function test_theCuratorAdmitsAndRemoves() public {
        vm.expectEmit();
        emit AllowlistGate.AllowedSet(address(2), true);
        gate.setAllowed(accounts, true);
        accounts.pop();
        gate.setAllowed(accounts, false);
        assertFalse(gate.admits(0, address(1)));
        assertTrue(gate.admits(0, address(2)));
        assertFalse(gate.admits(0, address(3)));
    }

    function test_nobodyElseDoes() public {
        vm.expectRevert(abi.encodeWithSelector(Ownable.OwnableUnauthorizedAccount.selector, 1));
        vm.prank(address(1));
        gate.setAllowed(accounts, true);
    }
}
