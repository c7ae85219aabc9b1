// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {Test} from "forge-std/Test.sol";
import {StakeGate} from "../../../contracts/gates/StakeGate.sol";
import {ToolAttestations} from "../../../contracts/ToolAttestations.sol";
import {Reentrant} from "../mocks/Reentrant.sol";
import {TestToken} from "../mocks/Tokens.sol";

/// @dev Stakers are known by their private keys.
abstract contract StakeFixture is Test {
    address internal constant REPORTER = address(0xbeef);
    address internal constant ARBITER = address(0xa4b);
    ToolAttestations internal attestations = new ToolAttestations();
    StakeGate internal gate;
    TestToken internal token;

    function deployGate(bool native) internal {
        if (!native) token = new TestToken();
        StakeGate.Terms memory terms = StakeGate.Terms({
            token: address(token),
            minimum: 100,
            unbondingDelay: 1 days,
            rewardBps: 1000,
            arbiter: ARBITER,
            attestations: attestations
        });
        gate = StakeGate(deployCode("StakeGate.sol:StakeGate", abi.encode(terms)));
    }

    function stakeAs(uint256 key, uint192 amount) internal {
        bool native = address(token) == address(0);
        startHoax(vm.addr(key));
        if (!native) {
            token.mint(vm.addr(key), amount);
            token.approve(address(gate), amount);
        }
        gate.stake{value: native ? amount : 0}(amount);
        vm.stopPrank();
    }

    function evidence(uint256 key, bytes32 callId, bytes32 salt, bytes32 content)
        internal
        view
        returns (StakeGate.Evidence memory e)
    {
        (e.call.signer, e.call.callId, e.salt, e.contentHash) = (vm.addr(key), callId, salt, content);
        e.call.resultHash = keccak256(abi.encode(salt, content));
        (uint8 v, bytes32 r, bytes32 s) = vm.sign(key, attestations.digestOf(e.call));
        e.signature = abi.encodePacked(r, s, v);
    }

    function slash(StakeGate.Evidence memory first, StakeGate.Evidence memory second, bytes4 failure) internal {
        if (failure != 0) vm.expectRevert(failure);
        vm.prank(REPORTER);
        gate.slash(first, second);
    }
}

contract StakeGateTest is StakeFixture {
    function setUp() public {
        deployGate(true);
        stakeAs(1, 100);
    }

    function testFuzz_anHonestSignerIsSafe(bytes32 salt, bytes32 content) public {
        StakeGate.Evidence memory first = evidence(1, "call", salt, content);
        StakeGate.Evidence memory retry = evidence(1, "call", ~salt, content);
        vm.prank(vm.addr(1));
        attestations.revoke(keccak256(abi.encode(0, first.call.callId)));
        slash(first, retry, StakeGate.NoConflict.selector);
        slash(first, evidence(1, "other", salt, ~content), StakeGate.NoConflict.selector);

        retry.contentHash = ~content;
        slash(first, retry, StakeGate.BadEvidence.selector);
        StakeGate.Evidence memory forged = evidence(2, "call", salt, ~content);
        slash(first, forged, StakeGate.NoConflict.selector);
        forged.call.signer = vm.addr(1);
        slash(forged, first, StakeGate.BadEvidence.selector);
    }

    function test_aCheatIsSlashedOnceEvenAfterRevokingAndUnbonding() public {
        (StakeGate.Evidence memory a, StakeGate.Evidence memory b) =
            (evidence(1, "call", 0, "a"), evidence(1, "call", 0, "b"));
        (a.signature, b.signature) = ("", "");
        vm.startPrank(vm.addr(1));
        attestations.record(a.call, "");
        attestations.anchor(attestations.digestOf(b.call));
        attestations.revoke(keccak256(abi.encode(0, a.call.callId)));
        gate.unbond();
        vm.stopPrank();

        slash(a, b, 0);
        assertEq(REPORTER.balance, 10);
        assertEq(gate.totalBurned(), 90);
        stakeAs(1, 100);
        slash(b, a, StakeGate.AlreadySlashed.selector);
    }

    function slashFor(bytes32 first, bytes32 second, bytes4 failure) private {
        slash(evidence(2, "call", 0, first), evidence(2, "call", 0, second), failure);
    }

    function testFuzz_theSameEvidenceTakesOnlyALargerStake(uint64 small, uint64 more) public {
        uint192 amount = uint192(small) + 1;
        slashFor("a", "b", StakeGate.NoStake.selector);
        stakeAs(2, amount);
        slashFor("a", "b", 0);
        slashFor("a", "b", StakeGate.AlreadySlashed.selector);
        stakeAs(2, amount);
        slash(evidence(2, "call", "salt", "b"), evidence(2, "call", "salt", "a"), StakeGate.AlreadySlashed.selector);

        stakeAs(2, uint192(more) + 1);
        slashFor("a", "b", 0);
        assertEq(REPORTER.balance + gate.totalBurned(), 2 * amount + more + 1);
    }

    function test_aThirdResultIsANewOffenceAndLowersNothing() public {
        stakeAs(2, 500);
        slashFor("a", "b", 0);
        stakeAs(2, 100);
        slashFor("a", "c", 0);
        stakeAs(2, 100);
        slashFor("d", "b", 0);
        stakeAs(2, 100);
        slashFor("c", "d", StakeGate.AlreadySlashed.selector);

        stakeAs(2, 400);
        slashFor("a", "b", StakeGate.AlreadySlashed.selector);
        slashFor("a", "c", 0);
    }

    function test_callsOutsideAConversationNeverConflict() public {
        StakeGate.Evidence[2] memory pair = [evidence(1, "call", 0, "a"), evidence(1, "call", 0, "b")];
        (pair[0].call.conversation, pair[1].call.conversation) = (keccak256(""), keccak256(""));
        // Not yet attested, so the answer comes before the evidence is looked at.
        slash(pair[0], pair[1], StakeGate.NoConflict.selector);

        vm.startPrank(vm.addr(1));
        attestations.anchor(attestations.digestOf(pair[0].call));
        attestations.anchor(attestations.digestOf(pair[1].call));
        vm.stopPrank();
        slash(pair[0], pair[1], StakeGate.NoConflict.selector);
    }

    function test_oneCallIdInTwoConversationsIsNoConflict() public {
        StakeGate.Evidence memory elsewhere = evidence(1, "call", 0, "b");
        elsewhere.call.conversation = "other";
        slash(evidence(1, "call", 0, "a"), elsewhere, StakeGate.NoConflict.selector);
    }

    function deploy(StakeGate.Terms calldata terms) external returns (StakeGate) {
        return new StakeGate(terms);
    }

    function test_theTermsAreCheckedAndKept() public {
        StakeGate.Terms[4] memory bad = [gate.terms(), gate.terms(), gate.terms(), gate.terms()];
        (bad[0].minimum, bad[1].unbondingDelay, bad[2].rewardBps, bad[3].token) = (0, 0, 5001, REPORTER);
        for (uint256 i; i < bad.length; ++i) {
            vm.expectRevert(StakeGate.BadTerms.selector);
            this.deploy(bad[i]);
        }
        bad[2].rewardBps = 5000;
        assertEq(abi.encode(this.deploy(bad[2]).terms()), abi.encode(bad[2]));
    }

    function test_stakesAddUpToTheMinimumAndBondAgain() public {
        stakeAs(2, 99);
        assertFalse(gate.admits(0, vm.addr(2)));
        vm.prank(vm.addr(2));
        gate.unbond();
        vm.expectEmit();
        emit StakeGate.Staked(vm.addr(2), 1);
        stakeAs(2, 1);
        assertTrue(gate.admits(0, vm.addr(2)));
    }

    function test_onlyAStakeUnbondsOnceAndGoesToARealRecipient() public {
        vm.expectRevert(StakeGate.NoStake.selector);
        gate.unbond();
        vm.startPrank(vm.addr(1));
        vm.expectEmit();
        emit StakeGate.Unbonding(vm.addr(1), uint64(vm.getBlockTimestamp() + 1 days));
        gate.unbond();
        vm.expectRevert(StakeGate.AlreadyUnbonding.selector);
        gate.unbond();

        skip(1 days);
        vm.expectRevert(StakeGate.BadRecipient.selector);
        gate.withdraw(address(0));
        vm.expectRevert(StakeGate.BadRecipient.selector);
        gate.withdraw(address(gate));
        vm.expectEmit();
        emit StakeGate.Withdrawn(vm.addr(1), 100);
        gate.withdraw(REPORTER);
        vm.expectRevert(StakeGate.NoStake.selector);
        gate.withdraw(REPORTER);
    }

    function test_aSlashIsAnnouncedAndTheArbiterGainsNothing() public {
        stakeAs(2, 200);
        (StakeGate.Evidence memory a, StakeGate.Evidence memory b) = (evidence(2, 0, 0, "a"), evidence(2, 0, 0, "b"));
        vm.expectEmit();
        emit StakeGate.Slashed(vm.addr(2), REPORTER, 20, 180);
        slash(a, b, 0);
        vm.prank(ARBITER);
        gate.slashByArbiter(vm.addr(1));
        assertFalse(gate.admits(0, vm.addr(1)));
        assertEq(gate.totalBurned(), 280);
        assertEq(ARBITER.balance, 0);
    }

    function test_nothingThatMovesMoneyCanBeReentered() public {
        Reentrant hostile = new Reentrant();
        hostile.mint(address(this), 4);
        StakeGate.Terms memory terms = gate.terms();
        terms.token = address(hostile);
        gate = this.deploy(terms);
        StakeGate.Evidence memory none;
        bytes[4] memory calls = [
            abi.encodeCall(gate.stake, (0)),
            abi.encodeCall(gate.withdraw, (REPORTER)),
            abi.encodeCall(gate.slash, (none, none)),
            abi.encodeCall(gate.slashByArbiter, (REPORTER))
        ];
        for (uint256 i; i < calls.length; ++i) {
            hostile.arm(calls[i]);
            gate.stake(1);
            assertEq(hostile.answer(), abi.encodePacked(ReentrancyGuardTransient.ReentrancyGuardReentrantCall.selector));
        }
    }

    function test_aStakeLeavesOnlyAfterTheDelay() public {
        assertTrue(gate.admits(0, vm.addr(1)));
        vm.startPrank(vm.addr(1));
        vm.expectRevert(StakeGate.StillBonded.selector);
        gate.withdraw(REPORTER);
        gate.unbond();
        assertFalse(gate.admits(0, vm.addr(1)));
        skip(1 days - 1);
        vm.expectRevert(StakeGate.StillBonded.selector);
        gate.withdraw(REPORTER);
        skip(1);
        gate.withdraw(REPORTER);
        assertEq(REPORTER.balance, 100);
        vm.expectRevert(StakeGate.NotArbiter.selector);
        gate.slashByArbiter(REPORTER);
    }
}

contract StakeHandler is StakeFixture {
    uint256 private _paidIn;
    uint256 private _calls;

    constructor(bool native) {
        deployGate(native);
    }

    function act(uint8 who, uint8 action, uint96 amount) external {
        uint256 key = who % 3 + 1;
        (uint192 held, uint64 unlocksAt) = gate.stakeOf(vm.addr(key));
        skip(amount % 1 days);
        if (held == 0 || action % 5 == 0) {
            stakeAs(key, amount);
            _paidIn += amount;
        } else if (action % 5 == 1) {
            bytes32 callId = bytes32(++_calls);
            slash(evidence(key, callId, 0, "a"), evidence(key, callId, 0, "b"), 0);
        } else if (action % 5 == 2) {
            vm.prank(ARBITER);
            gate.slashByArbiter(vm.addr(key));
        } else if (unlocksAt <= vm.getBlockTimestamp()) {
            vm.prank(vm.addr(key));
            if (unlocksAt == 0) gate.unbond();
            else gate.withdraw(REPORTER);
        }
    }

    function checkSolvency() external view {
        uint256 kept = gate.totalBurned();
        for (uint256 key = 1; key <= 3; ++key) {
            (uint192 held,) = gate.stakeOf(vm.addr(key));
            kept += held;
        }
        bool native = address(token) == address(0);
        assertEq(native ? address(gate).balance : token.balanceOf(address(gate)), kept);
        assertEq(native ? REPORTER.balance : token.balanceOf(REPORTER), _paidIn - kept);
    }
}

contract StakeInvariants is Test {
    StakeHandler[2] private handlers;

    function setUp() public {
        for (uint256 i; i < 2; ++i) {
            handlers[i] = new StakeHandler(i == 0);
            targetContract(address(handlers[i]));
        }
    }

    function invariant_itHoldsEveryStakeAndAllThatWasBurned() public view {
        handlers[0].checkSolvency();
        handlers[1].checkSolvency();
    }
}
