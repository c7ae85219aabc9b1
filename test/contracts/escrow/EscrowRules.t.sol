// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {IConversationEscrow as I} from "../../../contracts/interfaces/IConversationEscrow.sol";
import {Reentrant} from "../mocks/Reentrant.sol";
import {EscrowFixture} from "./EscrowFixture.sol";

/// @dev Each function's limits and events, with money on both sides.
contract EscrowRulesTest is EscrowFixture {
    address private alice = vm.addr(1);
    address private bob = vm.addr(2);
    bytes32 private id;
    uint40 private end;

    function setUp() public {
        id = openChannel(alice, bob, address(0), 100);
        end = escrow.getChannel(id).expiresAt;
    }

    /// @dev The party with this key claims the other's voucher.
    function claimAs(uint256 key, I.Tally memory next, address recipient, bytes4 failure) private {
        bytes memory signature = sign(3 - key, escrow.voucherDigest(id, vm.addr(3 - key), next));
        if (failure != 0) vm.expectRevert(failure);
        vm.prank(vm.addr(key));
        escrow.claim(id, next, signature, recipient);
    }

    function extendAs(address party, uint40 until) private returns (uint40) {
        vm.prank(party);
        escrow.extend(id, until);
        return escrow.getChannel(id).expiresAt;
    }

    function testFuzz_theDigestsAreEip712(I.Tally[2] memory tallies, uint40 deadline) public view {
        string memory name = "humreg ConversationEscrow";
        string memory types = "Voucher(bytes32 channelId,address payer,uint112 total,uint32 length,bytes32 root)";
        assertEq(
            escrow.voucherDigest(id, bob, tallies[0]),
            typedDigest(name, address(escrow), types, abi.encode(id, bob, tallies[0]))
        );
        types =
            "Close(bytes32 channelId,Tally from,Tally to,uint40 deadline)Tally(uint112 total,uint32 length,bytes32 root)";
        assertEq(
            escrow.closeDigest(id, tallies, deadline),
            typedDigest(name, address(escrow), types, abi.encode(id, tallies, deadline))
        );
    }

    function test_aChannelNeedsAnotherPartyAndAFuture() public {
        vm.expectRevert(I.BadParty.selector);
        escrow.open("sigil", address(0), address(0), 0, end, bob, none);
        vm.expectRevert(I.BadParty.selector);
        escrow.open("sigil", address(this), address(0), 0, end, bob, none);
        vm.warp(end);
        vm.expectRevert(I.BadExpiry.selector);
        escrow.open("sigil", bob, address(0), 0, end, address(0), none);
    }

    function test_theIdHoldsTheTermsAndTheChannelKeepsThem() public {
        bytes6 sigil = "sigil";
        bytes32 expected = keccak256(abi.encode(2, sigil, this, bob, token, end));
        vm.expectEmit();
        emit I.Opened(sigil, address(this), bob, expected);
        assertEq(escrow.open(sigil, bob, address(token), 0, end, alice, none), expected);
        assertEq(escrow.getChannel(expected).sigil, sigil);
        assertEq(escrow.getChannel(expected).sides[0].signer, alice);
    }

    function test_depositsAddUp() public {
        uint256 value = fund(alice, address(0), 5);
        vm.expectEmit();
        emit I.Deposited(id, alice, 5);
        escrow.deposit{value: value}(id, 5, end, none);
        assertEq(escrow.getChannel(id).sides[0].deposited, 105);
    }

    function test_aDepositIsPulledWithItsPermitIfItHasOne() public {
        id = openChannel(alice, bob, address(token), 0);
        vm.expectCall(address(token), abi.encodePacked(token.permit.selector), 1);
        topUp(id, bob, 3);
        token.mint(bob, 4);
        bytes32 kind = keccak256("Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)");
        bytes32 body = keccak256(abi.encode(kind, bob, escrow, 4, 0, 100));
        (uint8 v, bytes32 r, bytes32 s) =
            vm.sign(2, keccak256(abi.encodePacked(hex"1901", token.DOMAIN_SEPARATOR(), body)));
        vm.prank(bob);
        escrow.deposit(id, 4, end, I.Permit({deadline: 100, v: v, r: r, s: s}));
        assertEq(token.balanceOf(address(escrow)), 7);
    }

    function test_aPartyStillSignsBesideItsVoucherKey() public {
        vm.expectEmit();
        emit I.SignerSet(id, alice, address(3));
        vm.prank(alice);
        escrow.setSigner(id, address(3));
        bytes memory forged = sign(2, escrow.voucherDigest(id, alice, tally(1)));
        vm.expectRevert(I.BadSignature.selector);
        vm.prank(bob);
        escrow.claim(id, tally(1), forged, bob);
        claimAs(2, tally(1), bob, 0);
    }

    function test_anExtensionGoesAsFarAsBothAgreed() public {
        topUp(id, bob, 1);
        vm.expectRevert(I.BadExpiry.selector);
        vm.prank(bob);
        escrow.extend(id, end);
        vm.expectEmit();
        emit I.ExtensionAgreed(id, bob, end + 9, end);
        assertEq(extendAs(bob, end + 9), end);
        assertEq(extendAs(alice, end + 5), end + 5);
    }

    function test_theOpenerCanAgreeFirst() public {
        topUp(id, bob, 1);
        assertEq(extendAs(alice, end + 9), end);
        assertEq(escrow.getChannel(id).sides[0].agreedUntil, end + 9);
        assertEq(escrow.getChannel(id).sides[1].agreedUntil, 0);
        assertEq(extendAs(bob, end + 5), end + 5);
    }

    function test_aVoucherIsNewByItsTotalOrItsLength() public {
        claimAs(2, tally(100), bob, 0);
        I.Tally memory free = tally(100);
        free.length = 2;
        bytes memory signature = sign(1, escrow.voucherDigest(id, alice, free));
        vm.expectEmit();
        emit I.Claimed(id, alice, free);
        vm.prank(bob);
        escrow.claim(id, free, signature, bob);
        claimAs(2, free, bob, I.StaleVoucher.selector);
        claimAs(2, tally(99), bob, I.StaleVoucher.selector);
        claimAs(2, tally(101), bob, I.OverDeposit.selector);
        assertEq(bob.balance, 100);
    }

    function test_moneyGoesToARealRecipient() public {
        claimAs(2, tally(1), address(0), I.BadRecipient.selector);
        claimAs(2, tally(1), address(escrow), I.BadRecipient.selector);
    }

    function test_aCloseAtItsDeadlineNetsBothSides() public {
        topUp(id, bob, 50);
        claimAs(1, tally(5), alice, 0);
        I.Tally[2] memory tallies = [tally(30), tally(50)];
        bytes memory signature = sign(2, escrow.closeDigest(id, tallies, 9));
        vm.warp(9);
        vm.expectEmit();
        emit I.Closed(id, tallies);
        vm.expectEmit();
        emit I.Refunded(id, alice, 115);
        vm.prank(alice);
        escrow.close(id, tallies, 9, signature, alice);
        vm.prank(bob);
        escrow.refund(id, bob);
        assertEq(alice.balance, 120);
        assertEq(bob.balance, 30);
    }

    function test_anEmptySideHasNothingToRefund() public {
        vm.warp(end);
        vm.expectRevert(I.NothingToRefund.selector);
        vm.prank(bob);
        escrow.refund(id, bob);
    }

    function test_aTurnIsProvenOnlyAtItsPlaceWithinTheSettledLength() public {
        (bytes32 salt, bytes32 turn) = ("salt", "turn");
        bytes32[] memory first = new bytes32[](1);
        bytes32[] memory second = new bytes32[](1);
        (first[0], second[0]) = (keccak256(abi.encode(0, salt, turn)), keccak256(abi.encode(1, salt, turn)));
        claimAs(2, I.Tally({total: 1, length: 1, root: Hashes.commutativeKeccak256(first[0], second[0])}), bob, 0);
        assertTrue(escrow.verifyTurn(id, alice, 0, salt, turn, second));
        assertFalse(escrow.verifyTurn(id, alice, 0, salt, "other", second));
        assertFalse(escrow.verifyTurn(id, alice, 1, salt, turn, first));
        assertFalse(escrow.verifyTurn(id, bob, 0, salt, turn, second));
    }

    function test_nothingThatMovesMoneyCanBeReentered() public {
        Reentrant hostile = new Reentrant();
        hostile.mint(address(this), 5);
        bytes[5] memory calls = [
            abi.encodeCall(I.open, ("sigil", bob, address(0), 0, end, address(0), none)),
            abi.encodeCall(I.deposit, (id, 0, end, none)),
            abi.encodeCall(I.claim, (id, tally(0), "", bob)),
            abi.encodeCall(I.close, (id, [tally(0), tally(0)], end, "", bob)),
            abi.encodeCall(I.refund, (id, bob))
        ];
        for (uint256 i; i < calls.length; ++i) {
            hostile.arm(calls[i]);
            escrow.open("sigil", bob, address(hostile), 1, end, address(0), none);
            assertEq(hostile.answer(), abi.encodePacked(ReentrancyGuardTransient.ReentrancyGuardReentrantCall.selector));
        }
    }
}
