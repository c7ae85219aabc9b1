// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {IHumdRegistry} from "../../../contracts/interfaces/IHumdRegistry.sol";
import {IPreferenceRegistry as I} from "../../../contracts/interfaces/IPreferenceRegistry.sol";
import {PreferenceRegistry} from "../../../contracts/PreferenceRegistry.sol";

/// @dev Changes its own profile, whose one rule allows everyone, and notes what should then hold.
contract PreferencesHandler is Test {
    PreferenceRegistry public preferences = new PreferenceRegistry(IHumdRegistry(address(0)));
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

    function open(uint256 rules) public view returns (I.Change memory change) {
        change.subject = I.Party({kind: I.Kind.Human, id: bytes32(uint256(uint160(address(this))))});
        change.action = I.Action.Set;
        change.profile.rules = new I.Rule[](rules);
        for (uint256 i; i < rules; ++i) {
            I.Rule memory rule = change.profile.rules[i];
            (rule.senderTypes, rule.intents, rule.channels, rule.allow) = (63, 31, 15, true);
        }
    }

    function agent(uint256 id) public pure returns (I.Party memory) {
        return I.Party({kind: I.Kind.Agent, id: bytes32(id)});
    }
}

contract PreferenceRegistryTest is Test {
    PreferencesHandler private handler;
    PreferenceRegistry private preferences;

    function setUp() public {
        handler = new PreferencesHandler();
        preferences = handler.preferences();
        targetContract(address(handler));
        bytes4[] memory selectors = new bytes4[](1);
        selectors[0] = handler.act.selector;
        targetSelector(FuzzSelector({addr: address(handler), selectors: selectors}));
    }

    /// forge-config: default.invariant.runs = 16
    function invariant_noProfileOrABlockMeansNo() public view {
        for (uint256 sender; sender < 4; ++sender) {
            bool permitted =
                preferences.checkPermission(handler.open(0).subject, handler.agent(sender), 0, "").permitted;
            assertEq(permitted, handler.hasProfile() && !handler.blocked(sender));
        }
    }

    function testFuzz_noBytesProveATypeWithoutAnAttester(bytes calldata proof) public {
        handler.act(1, 0, false);
        assertEq(preferences.checkPermission(handler.open(0).subject, handler.agent(1), 0, proof).senderType, 5);
    }

    /// forge-config: default.fuzz.runs = 8
    function testFuzz_theLargestProfileReadsBack(bytes32 seed) public {
        I.Change memory change = handler.open(64);
        change.profile.router = string(new bytes(255));
        change.profile.attesters = new address[](16);
        for (uint256 i; i < 64; ++i) {
            I.Rule memory rule = change.profile.rules[i];
            rule.sender = handler.agent(uint256(keccak256(abi.encode(seed, i))));
            (rule.weekdays, rule.timeZone) = (1, string(abi.encode(seed, rule.sender.id)));
        }
        I.Change memory tooLarge = handler.open(65);
        vm.startPrank(address(handler));
        preferences.update(change);
        (, I.Profile memory stored) = preferences.getProfile(change.subject);
        assertEq(abi.encode(stored), abi.encode(change.profile));

        vm.expectRevert(I.OverLimit.selector);
        preferences.update(tooLarge);
    }

    function test_aPersonHasOneId() public {
        I.Party memory subject = handler.open(0).subject;
        vm.expectRevert(I.BadParty.selector);
        preferences.checkPermission(subject, I.Party({kind: I.Kind.Human, id: ~subject.id}), 0, "");
    }
}
