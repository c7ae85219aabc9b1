// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {IConversationEscrow as I} from "../../../contracts/interfaces/IConversationEscrow.sol";
import {Assets} from "../../../contracts/libraries/Assets.sol";
import {SilentToken} from "../mocks/Tokens.sol";
import {Wallet1271} from "../mocks/Wallet1271.sol";
import {EscrowFixture} from "./EscrowFixture.sol";

/// @dev The test contract itself is the payee, and re-enters when it is told to.
contract ConversationEscrowTest is EscrowFixture {
    address private alice = vm.addr(1);
    address private bob = vm.addr(2);
    bytes private reentry;
    bytes private reentryAnswer;
    bytes32 private id;

    receive() external payable {
        if (reentry.length == 0) return;
        (bool ok, bytes memory answer) = address(escrow).call(reentry);
        if (!ok) reentryAnswer = answer;
    }

    function setUp() public {
        id = openChannel(alice, address(this), address(0), 100);
    }

    function voucher(uint256 key, uint112 total) private view returns (bytes memory) {
        return sign(key, escrow.voucherDigest(id, escrow.getChannel(id).from, tally(total)));
    }

    function claim(uint112 total, bytes memory signature, bytes4 failure) private {
        if (failure != 0) vm.expectRevert(failure);
        escrow.claim(id, tally(total), signature, bob);
    }

    function testFuzz_onlyWhatIsNewAndCoveredIsPaid(uint8 first, uint8 second) public {
        first = first % 100 + 1;
        claim(first, voucher(1, first), 0);
        bytes4 failure = second > 100 ? I.OverDeposit.selector : second <= first ? I.StaleVoucher.selector : bytes4(0);
        claim(second, voucher(1, second), failure);
        assertEq(bob.balance, failure == 0 ? second : first);
    }

    function test_aVoucherIsForOneTotalChannelAndChain() public {
        bytes memory signature = voucher(1, 10);
        claim(11, signature, I.BadSignature.selector);
        claim(10, voucher(2, 10), I.BadSignature.selector);
        vm.chainId(1);
        claim(10, signature, I.BadSignature.selector);
        vm.chainId(31337);
        id = openChannel(alice, address(this), address(0), 100);
        claim(10, signature, I.BadSignature.selector);
    }

    function test_onlyThePayeeClaims() public {
        bytes memory signature = voucher(1, 10);
        vm.startPrank(alice);
        claim(10, signature, I.BadSignature.selector);
        vm.startPrank(bob);
        claim(10, signature, I.NotParty.selector);
    }

    function test_claimsEndAndRefundsBeginAtTheSecondOfExpiry() public {
        vm.warp(escrow.getChannel(id).expiresAt - 1);
        claim(10, voucher(1, 10), 0);
        vm.expectRevert(I.ChannelStillOpen.selector);
        vm.prank(alice);
        escrow.refund(id, alice);

        skip(1);
        claim(20, voucher(1, 20), I.ChannelEnded.selector);
        vm.startPrank(alice);
        escrow.refund(id, alice);
        assertEq(alice.balance, 90);
        vm.expectRevert(I.NothingToRefund.selector);
        escrow.refund(id, alice);
    }

    function test_reentryIsRefused() public {
        reentry = abi.encodeCall(I.claim, (id, tally(20), voucher(1, 20), bob));
        escrow.claim(id, tally(10), voucher(1, 10), address(this));
        assertEq(reentryAnswer, abi.encodePacked(ReentrancyGuardTransient.ReentrancyGuardReentrantCall.selector));
        assertEq(address(escrow).balance, 90);
    }

    function test_anExtensionNeedsTheConsentOfWhoeverHasMoneyIn() public {
        uint40 end = escrow.getChannel(id).expiresAt;
        escrow.extend(id, end + 100);
        assertEq(escrow.getChannel(id).expiresAt, end);
        vm.prank(alice);
        escrow.extend(id, end + 200);
        assertEq(escrow.getChannel(id).expiresAt, end + 200);

        vm.expectRevert(I.BadExpiry.selector);
        escrow.deposit{value: 1}(id, 1, end, none);
        topUp(id, address(this), 1);
        escrow.extend(id, end + 300);
        vm.prank(alice);
        escrow.extend(id, end + 400);
        assertEq(escrow.getChannel(id).expiresAt, end + 300);
    }

    function test_aVoucherKeyPaysButNeitherChangesNorCloses() public {
        vm.startPrank(alice);
        escrow.setSigner(id, vm.addr(3));
        vm.expectRevert(I.SignerAlreadySet.selector);
        escrow.setSigner(id, bob);
        vm.stopPrank();
        claim(10, voucher(3, 10), 0);

        I.Tally[2] memory tallies = [tally(10), tally(0)];
        bytes32 digest = escrow.closeDigest(id, tallies, 100);
        vm.expectRevert(I.BadSignature.selector);
        escrow.close(id, tallies, 100, sign(3, digest), bob);
        vm.warp(101);
        vm.expectRevert(I.DeadlinePassed.selector);
        escrow.close(id, tallies, 100, sign(1, digest), bob);
    }

    function test_theOtherPartyIsNeverTheVoucherKey() public {
        vm.expectRevert(I.BadParty.selector);
        escrow.open("sigil", bob, address(0), 0, 100, bob, none);
        vm.expectRevert(I.BadParty.selector);
        escrow.setSigner(id, alice);
        vm.expectRevert(I.BadParty.selector);
        vm.prank(alice);
        escrow.setSigner(id, address(this));
    }

    function test_aWalletPaysAndCanWithdrawItsSignature() public {
        Wallet1271 wallet = new Wallet1271(alice);
        id = openChannel(address(wallet), address(this), address(0), 100);
        claim(10, voucher(1, 10), 0);
        vm.prank(alice);
        wallet.setOwner(bob);
        claim(20, voucher(1, 20), I.BadSignature.selector);
    }

    function testFuzz_aPartyThatCannotReceiveFreezesNobody(bool native) public {
        address asset = native ? address(0) : address(token);
        id = openChannel(alice, address(this), asset, 100);
        token.setBlocked(alice);
        vm.etch(alice, hex"5f5ffd");

        I.Tally[2] memory tallies = [tally(30), tally(0)];
        escrow.close(id, tallies, 100, sign(1, escrow.closeDigest(id, tallies, 100)), bob);
        assertEq(balanceIn(asset, bob), 30);
        vm.prank(alice);
        escrow.refund(id, vm.addr(3));
        assertEq(balanceIn(asset, vm.addr(3)), 70);
    }

    function test_aTokenWithoutReturnValuesWorks() public {
        SilentToken silent = new SilentToken();
        id = openChannel(alice, address(this), address(silent), 100);
        claim(10, voucher(1, 10), 0);
        assertEq(silent.balanceOf(bob), 10);
    }

    function testFuzz_aFeeOrAWrongValueIsRefused(bool onTop) public {
        token.mint(address(this), 11);
        token.approve(address(escrow), 10);
        token.setFee(1, onTop);
        vm.expectRevert(Assets.UnsupportedToken.selector);
        escrow.open("sigil", bob, address(token), 10, 100, address(0), none);
        vm.expectRevert(Assets.WrongValue.selector);
        escrow.open{value: 10}("sigil", bob, address(token), 10, 100, address(0), none);
        vm.expectRevert(Assets.WrongValue.selector);
        escrow.open{value: 9}("sigil", bob, address(0), 10, 100, address(0), none);
    }

    function test_aPermitThatWasSubmittedFirstStillOpens() public {
        token.mint(alice, 10);
        bytes32 kind = keccak256("Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)");
        bytes32 body = keccak256(abi.encode(kind, alice, escrow, 10, 0, 100));
        (uint8 v, bytes32 r, bytes32 s) =
            vm.sign(1, keccak256(abi.encodePacked(hex"1901", token.DOMAIN_SEPARATOR(), body)));
        token.permit(alice, address(escrow), 10, 100, v, r, s);
        vm.prank(alice);
        escrow.open("sigil", bob, address(token), 10, 100, address(0), I.Permit({deadline: 100, v: v, r: r, s: s}));
        assertEq(token.balanceOf(address(escrow)), 10);
    }
}
