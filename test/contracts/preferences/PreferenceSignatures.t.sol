// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IPreferenceRegistry as I} from "../../../contracts/interfaces/IPreferenceRegistry.sol";
import {PreferenceFixture} from "./PreferenceFixture.sol";

contract PreferenceSignaturesTest is PreferenceFixture {
    struct Update {
        address controller;
        I.Party subject;
        I.Action action;
        I.Profile profile;
        I.Party[] blocks;
        I.Party[] unblocks;
        uint256 nonce;
        uint256 deadline;
    }

    uint8 private constant UNKNOWN = 5;
    uint64 private constant DEADLINE = 100;

    function signTyped(uint256 key, string memory types, bytes memory data) private view returns (bytes memory) {
        types = string.concat(types, "Party(uint8 kind,bytes32 id)");
        return sign(key, typedDigest("humreg PreferenceRegistry", address(preferences), types, data));
    }

    function signUpdate(I.Change memory change, uint256 nonce) private view returns (bytes memory) {
        Update memory update = Update({
            controller: vm.addr(1),
            subject: change.subject,
            action: change.action,
            profile: change.profile,
            blocks: change.blocks,
            unblocks: change.unblocks,
            nonce: nonce,
            deadline: DEADLINE
        });
        string memory types = "Update(address controller,Party subject,uint8 action,Profile profile,Party[] blocks,"
            "Party[] unblocks,uint256 nonce,uint256 deadline)"
            "Profile(string router,bool acceptSelfDeclared,address[] attesters,Rule[] rules)"
            "Rule(Party sender,uint8 senderTypes,uint8 intents,bool allow,uint8 channels,uint24 rate,uint32 ratePeriod,"
            "uint24 totalRate,uint32 totalRatePeriod,uint8 weekdays,uint16 opens,uint16 closes,string timeZone)";
        return signTyped(1, types, abi.encode(update));
    }

    /// @dev Says that agent 1 is of type 2.
    function attestedBy(uint256 key) private view returns (bytes memory) {
        string memory types = "EntityProof(address attester,Party subject,uint8 senderType,uint64 validUntil)";
        bytes memory signature = signTyped(key, types, abi.encode(vm.addr(key), agent(1), 2, DEADLINE));
        return abi.encodePacked(hex"0102", vm.addr(key), DEADLINE, signature);
    }

    function typeBy(bytes memory proof) private view returns (uint8) {
        return check(agent(1), 0, proof).senderType;
    }

    function test_aSignedChangeWorksOnceAndUntilItsDeadline() public {
        I.Change memory change = full();
        change.subject = human(vm.addr(1));
        (bytes memory first, bytes memory second) = (signUpdate(change, 0), signUpdate(change, 1));
        vm.warp(DEADLINE);
        preferences.updateBySignature(change, vm.addr(1), DEADLINE, first);
        (bool found,) = preferences.getProfile(change.subject);
        assertTrue(found);

        vm.expectRevert(I.BadSignature.selector);
        preferences.updateBySignature(change, vm.addr(1), DEADLINE, first);
        skip(1);
        vm.expectRevert(I.DeadlinePassed.selector);
        preferences.updateBySignature(change, vm.addr(1), DEADLINE, second);
    }

    function test_aTrustedAttesterProvesATypeForOneSenderUntilItLapses() public {
        I.Change memory change = full();
        change.profile.acceptSelfDeclared = false;
        preferences.update(change);
        vm.warp(DEADLINE);
        bytes memory proof = attestedBy(8);
        assertEq(typeBy(proof), 2);
        assertEq(check(agent(2), 0, proof).senderType, UNKNOWN);
        assertEq(typeBy(attestedBy(9)), UNKNOWN);
        assertEq(typeBy(hex"0102"), UNKNOWN);
        proof[0] = 0;
        assertEq(typeBy(proof), UNKNOWN);
        skip(1);
        assertEq(typeBy(attestedBy(8)), UNKNOWN);
    }

    function test_aWalletMayAttestWithAnEmptySignature() public {
        I.Change memory change = full();
        change.profile.acceptSelfDeclared = false;
        preferences.update(change);
        vm.etch(vm.addr(7), hex"00");
        vm.mockCall(vm.addr(7), bytes(hex"1626ba7e"), abi.encode(bytes4(0x1626ba7e)));
        assertEq(typeBy(abi.encodePacked(hex"0102", vm.addr(7), DEADLINE)), 2);
    }

    function test_aDeclaredTypeCountsOnlyInAKnownFormat() public {
        preferences.update(full());
        assertEq(typeBy(hex"0003"), 3);
        assertEq(typeBy(hex"0104"), 4);
        assertEq(typeBy(hex"0203"), UNKNOWN);
        assertEq(typeBy(hex"0006"), UNKNOWN);
        assertEq(typeBy(hex"00"), UNKNOWN);
    }
}
