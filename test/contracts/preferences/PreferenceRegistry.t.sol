// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {IPreferenceRegistry as I} from "../../../contracts/interfaces/IPreferenceRegistry.sol";
import {PreferenceFixture} from "./PreferenceFixture.sol";

/// @dev Changes its own profile, whose one rule allows everyone, and notes what should then hold.
contract PreferencesHandler is PreferenceFixture {
    bool public hasProfile;
    mapping(uint256 sender => bool) public blocked;

    function act(uint8 action, uint8 sender, bool blocking) public {
        I.Change memory change = open(1);
        change.action = I.Action(action % 3);
        I.Party[] memory parties = new I.Party[](1);
        parties[0] = agent(sender % 4);
        if (blocking) change.blocks = parties;
        else change.unblocks = parties;
        preferences.update(change);

        blocked[sender % 4] = blocking;
        if (change.action != I.Action.Keep) hasProfile = change.action == I.Action.Set;
    }

    function checkAll() external view {
        for (uint256 sender; sender < 4; ++sender) {
            assertEq(check(agent(sender), 0, "").permitted, hasProfile && !blocked[sender]);
        }
    }
}

contract PreferencesInvariants is Test {
    PreferencesHandler private handler;

    function setUp() public {
        handler = new PreferencesHandler();
        targetContract(address(handler));
    }

    /// forge-config: default.invariant.runs = 16
    function invariant_noProfileOrABlockMeansNo() public view {
        handler.checkAll();
    }
}

contract PreferenceRegistryTest is PreferenceFixture {
    function testFuzz_noBytesProveATypeWithoutAnAttester(bytes calldata proof) public {
        preferences.update(open(1));
        assertEq(preferences.checkPermission(open(0).subject, agent(1), 0, proof).senderType, 5);
    }

    /// forge-config: default.fuzz.runs = 8
    function testFuzz_theLargestProfileReadsBack(bytes32 seed) public {
        I.Change memory change = open(64);
        change.profile.router = string(new bytes(255));
        change.profile.attesters = new address[](16);
        for (uint256 i; i < 64; ++i) {
            I.Rule memory rule = change.profile.rules[i];
            rule.sender = agent(uint256(keccak256(abi.encode(seed, i))));
            (rule.weekdays, rule.timeZone) = (1, string(abi.encode(seed, rule.sender.id)));
        }
        I.Change memory tooLarge = open(65);
        preferences.update(change);
        (, I.Profile memory stored) = preferences.getProfile(change.subject);
        assertEq(abi.encode(stored), abi.encode(change.profile));

        vm.expectRevert(I.OverLimit.selector);
        preferences.update(tooLarge);
    }

    function test_aPersonHasOneId() public {
        I.Party memory subject = open(0).subject;
        vm.expectRevert(I.BadParty.selector);
        preferences.checkPermission(subject, I.Party({kind: I.Kind.Human, id: ~subject.id}), 0, "");
    }
}
