// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IPreferenceRegistry as I} from "../../../contracts/interfaces/IPreferenceRegistry.sol";
import {ProfileStore} from "../../../contracts/libraries/ProfileStore.sol";
import {PreferenceFixture} from "./PreferenceFixture.sol";

contract PreferenceRulesTest is PreferenceFixture {
    function assertDecided(I.Decision memory decision, I.Reason reason, uint8 ruleIndex) private pure {
        assertEq(
            abi.encode(decision.permitted, decision.reason, decision.ruleIndex),
            abi.encode(reason == I.Reason.AllowedByRule, reason, ruleIndex)
        );
    }

    function refused(I.Change memory change, bytes4 failure) private {
        vm.expectPartialRevert(failure);
        preferences.update(change);
    }

    function test_aProfileReadsBackUntilItIsDeleted() public {
        I.Change memory change = full();
        vm.expectEmit();
        emit I.Changed(I.Kind.Human, change.subject.id, address(this), I.Action.Set);
        preferences.update(change);
        // Any other action ignores the profile, even one that could not be set.
        change.profile.rules[0].channels = 0;
        change.action = I.Action.Keep;
        preferences.update(change);
        (bool found, I.Profile memory stored) = preferences.getProfile(change.subject);
        assertEq(abi.encode(found, stored), abi.encode(true, full().profile));

        change.action = I.Action.Delete;
        preferences.update(change);
        (found,) = preferences.getProfile(change.subject);
        assertFalse(found);
        assertDecided(check(agent(1), 0, ""), I.Reason.NoProfile, 0);
        assertEq(check(agent(1), 0, "").senderType, 5);
    }

    function test_aProfileThatCannotBeStoredIsNotTakenForNone() public {
        // A contract can't be made where there is one.
        vm.etch(vm.computeCreateAddress(address(preferences), 1), hex"00");
        I.Change memory change = open(1);
        vm.expectRevert(ProfileStore.NotStored.selector);
        preferences.update{gas: 20_000_000}(change);
    }

    function test_theBlocklistComesFirstAndIsPaged() public {
        I.Change memory change = full();
        preferences.update(change);
        assertDecided(check(agent(11), 0, ""), I.Reason.Blocklisted, 0);
        bytes32[] memory page = preferences.getBlocked(change.subject, I.Kind.Agent, 1, 1);
        assertEq(abi.encodePacked(page), abi.encode(12));

        (change.blocks, change.unblocks) = (change.unblocks, change.blocks);
        preferences.update(change);
        assertDecided(check(agent(11), 0, ""), I.Reason.AllowedByRule, 1);
    }

    function test_theFirstRuleForTheSenderTypeAndIntentDecides() public {
        I.Change memory change = open(4);
        I.Rule[] memory rules = change.profile.rules;
        change.profile.acceptSelfDeclared = true;
        (rules[0].sender, rules[0].allow) = (agent(1), false);
        (rules[1].senderTypes, rules[2].intents, rules[3].intents) = (4, 8, 24);
        preferences.update(change);

        assertDecided(check(agent(1), 3, ""), I.Reason.BlockedByRule, 0);
        assertDecided(check(human(address(1)), 0, hex"0002"), I.Reason.AllowedByRule, 1);
        assertDecided(check(agent(2), 3, hex"0001"), I.Reason.AllowedByRule, 2);
        assertEq(abi.encode(check(agent(2), 4, "").rule), abi.encode(rules[3]));
        assertDecided(check(agent(2), 2, ""), I.Reason.NoMatchingRule, 0);
        vm.expectRevert(I.BadIntent.selector);
        check(agent(2), 5, "");
    }

    function test_onlyTheControllerChangesAProfile() public {
        I.Change memory change = open(1);
        change.subject = human(address(1));
        refused(change, I.NotController.selector);
        change.subject = agent(1);
        refused(change, I.NotController.selector);
        registry.advertise(change.subject.id, 0, "");
        preferences.update(change);
        assertTrue(preferences.checkPermission(agent(1), agent(2), 0, "").permitted);
    }

    function test_everyPartyIsADid() public {
        I.Party memory stray = I.Party({kind: I.Kind.Human, id: bytes32(uint256(1) << 160)});
        I.Change[3] memory bad = [full(), full(), full()];
        bad[0].subject.kind = I.Kind.Any;
        (bad[1].blocks[2], bad[2].profile.rules[1].sender) = (stray, stray);
        for (uint256 i; i < bad.length; ++i) {
            refused(bad[i], I.BadParty.selector);
        }
        vm.expectRevert(I.BadParty.selector);
        check(stray, 0, "");
    }

    function test_eachListAndTheRouterHaveALimit() public {
        I.Change[2] memory bad = [open(0), open(0)];
        (bad[0].profile.attesters, bad[1].profile.router) = (new address[](17), string(new bytes(256)));
        refused(bad[0], I.OverLimit.selector);
        refused(bad[1], I.OverLimit.selector);
    }

    function test_eachFieldOfARuleIsChecked() public {
        I.Rule[16] memory bad;
        for (uint256 i; i < bad.length; ++i) {
            bad[i] = full().profile.rules[i < 4 ? 1 : 0];
        }
        (bad[0].sender.id, bad[1].weekdays, bad[2].opens, bad[3].closes) = ("id", 1, 1, 1);
        (bad[4].senderTypes, bad[5].senderTypes, bad[6].intents, bad[7].channels) = (0, 64, 32, 16);
        (bad[8].rate, bad[9].ratePeriod, bad[10].totalRate, bad[11].totalRatePeriod) = (0, 0, 0, 0);
        (bad[12].weekdays, bad[13].opens, bad[14].closes) = (128, 1440, 1441);
        bad[15].timeZone = string(new bytes(65));
        I.Change memory change = open(2);
        for (uint256 i; i < bad.length; ++i) {
            change.profile.rules[1] = bad[i];
            vm.expectRevert(abi.encodeWithSelector(I.BadRule.selector, 1));
            preferences.update(change);
        }
    }
}
