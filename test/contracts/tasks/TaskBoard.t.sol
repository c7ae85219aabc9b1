// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

// Ids and selectors are cut to length on purpose.
// forge-lint: disable-start(unsafe-typecast)

import {ReentrancyGuardTransient as Guard} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {ITaskBoard as B} from "../../../contracts/interfaces/ITaskBoard.sol";
import {Assets} from "../../../contracts/libraries/Assets.sol";
import {TaskBoard} from "../../../contracts/TaskBoard.sol";
import {TestToken} from "../mocks/Tokens.sol";
import {TaskFixture} from "./TaskFixture.sol";

/// @notice Calls back whoever pays it, and keeps the answer.
contract Reentrant {
    bytes private _call;
    bytes4 public answer;

    function arm(bytes calldata data) external {
        _call = data;
    }

    receive() external payable {
        (bool ok, bytes memory data) = msg.sender.call(_call);
        if (!ok) answer = bytes4(data);
    }
}

contract TaskBoardTest is TaskFixture {
    function _is(B.Status status) private view {
        assertEq(uint8(_row().task.status), uint8(status));
    }

    function _bounty() private {
        (terms.worker, terms.hold) = (address(0), HOLD);
        _create();
    }

    function _rejected() private {
        _submit();
        uint8 step = _row().task.step;
        _as(CREATOR).reject(id, step, RESULT, "why");
    }

    function _disputed() private {
        _rejected();
        _as(WORKER).dispute(id, "why");
    }

    function _logs(address by, B.Action action, uint8 step, bytes32 text) private {
        uint40 previous = _row().task.lastBlock;
        vm.roll(previous + 5);
        vm.expectEmit(address(board));
        emit B.Acted(id, by, action, step, text, previous);
    }

    function _badTerms(bytes4 reason) private {
        _refused(CREATOR, reason).create{value: 10}(terms, permit);
    }

    function testFuzz_createKeepsTheTerms(uint96 amount, bool isPrivate, bytes32 spec) public {
        (terms.amount, terms.isPrivate, terms.spec) = (amount, isPrivate, spec);
        vm.roll(7);
        id = bytes16(abi.encodePacked(uint32(1), keccak256(abi.encode(CREATOR, terms))));
        vm.expectEmit(address(board));
        emit B.Acted(id, CREATOR, B.Action.Create, 0, spec, 0);
        _create();

        B.Row memory row;
        B.Task memory t = row.task;
        (row.id, row.due, t.tag, t.creator, t.worker) = (id, DEADLINE, bytes12(id << 32), CREATOR, WORKER);
        (t.since, t.firstBlock, t.lastBlock, t.status, t.amount) = (START, 7, 7, B.Status.Offered, amount);
        (t.deadline, t.review, t.isPrivate, t.spec, t.reviewer) = (DEADLINE, REVIEW, isPrivate, spec, REVIEWER);
        assertEq(abi.encode(_row()), abi.encode(row));
        assertEq(address(board).balance, amount);
    }

    function test_badTerms() public {
        terms.worker = CREATOR;
        _badTerms(B.BadParty.selector);
        terms.worker = REVIEWER;
        _badTerms(B.BadParty.selector);
        (terms.worker, terms.reviewer) = (WORKER, CREATOR);
        _badTerms(B.BadParty.selector);
        (terms.reviewer, terms.deadline) = (address(0), START);
        _badTerms(B.BadPeriod.selector);
        (terms.deadline, terms.review) = (START + 1, 0);
        _badTerms(B.BadPeriod.selector);
        (terms.review, terms.hold) = (1, 1);
        _badTerms(B.BadPeriod.selector);
        (terms.worker, terms.hold) = (address(0), 0);
        _badTerms(B.BadPeriod.selector);
        (terms.hold, terms.shares) = (1, _two(4, 5));
        _badTerms(B.BadShares.selector);
        terms.shares = _two(6, 5);
        _badTerms(B.BadShares.selector);
        terms.shares = new uint112[](33);
        terms.shares[0] = 10;
        _badTerms(B.BadShares.selector);
        terms.shares.pop();
        _refused(CREATOR, Assets.WrongValue.selector).create{value: 9}(terms, permit);
        _create();
        _is(B.Status.Open);
    }

    function test_aReorgGivesOtherTermsAnotherId() public {
        uint256 before = vm.snapshotState();
        _create();
        bytes16 first = id;
        vm.revertToState(before);
        terms.deadline -= 1;
        _create();
        assertEq(bytes4(id), bytes4(first));
        _refused(WORKER, B.NoTask.selector).claim(first);
        _refused(WORKER, B.NoTask.selector).getTask(bytes16(bytes4(uint32(2))));
    }

    function test_pages() public {
        _create();
        _create();
        bytes16 second = id;
        _create();
        assertEq(board.count(), 3);
        assertEq(board.page(0, 2).length, 2);
        assertEq(board.page(1, 9).length, 2);
        assertEq(board.page(4, 9).length, 0);
        assertEq(board.page(1, 9)[0].id, second);
        assertEq(board.page(1, 9)[1].id, id);
    }

    function testFuzz_stepsPayInOrder(uint64 first, uint64 second) public {
        (terms.amount, terms.shares) = (uint112(first) + second, _two(first, second));
        _create();
        _refused(OTHER, B.NotAllowed.selector).submit(id, 0, first, RESULT);
        _refused(WORKER, B.Changed.selector).submit(id, 1, first, RESULT);
        _refused(WORKER, B.Changed.selector).submit(id, 0, uint112(first) + 1, RESULT);
        _logs(WORKER, B.Action.Submit, 0, RESULT);
        _as(WORKER).submit(id, 0, first, RESULT);
        assertEq(_row().task.lastBlock, vm.getBlockNumber());
        _refused(WORKER, B.WrongStatus.selector).submit(id, 0, first, "another");
        _refused(WORKER, B.NotAllowed.selector).accept(id, 0, RESULT);
        _refused(CREATOR, B.Changed.selector).accept(id, 0, "another");
        _logs(CREATOR, B.Action.Accept, 0, 0);
        _as(CREATOR).accept(id, 0, RESULT);
        assertEq(WORKER.balance, first);
        assertEq(_row().paid, first);
        _refused(CREATOR, B.WrongStatus.selector).accept(id, 1, RESULT);
        _refused(WORKER, B.WrongStatus.selector).propose(id, 0, terms.shares);

        _submit();
        _refused(CREATOR, B.Changed.selector).accept(id, 0, RESULT);
        _as(CREATOR).accept(id, 1, RESULT);
        _is(B.Status.Completed);
        assertEq(WORKER.balance, terms.amount);
        assertEq(_row().due, 0);
        _refused(CREATOR, B.WrongStatus.selector).accept(id, 2, RESULT);
        _refused(CREATOR, B.WrongStatus.selector).cancel(id);
        _refused(CREATOR, B.WrongStatus.selector).settle(id);
    }

    function test_silenceOfTheCreatorPays() public {
        _create();
        vm.warp(DEADLINE);
        _submit();
        vm.warp(DEADLINE + REVIEW);
        _refused(OTHER, B.TooEarly.selector).settle(id);
        skip(1);
        _refused(CREATOR, B.TooLate.selector).reject(id, 0, RESULT, 0);
        _logs(OTHER, B.Action.Settle, 0, 0);
        _as(OTHER).settle(id);
        assertEq(WORKER.balance, 10);
        assertEq(_row().paid, 10);
    }

    function test_anOfferExpiresUntaken() public {
        _create();
        vm.warp(DEADLINE + 1);
        _refused(WORKER, B.TooLate.selector).claim(id);
        _refused(WORKER, B.TooLate.selector).submit(id, 0, 10, RESULT);
        _logs(OTHER, B.Action.Expire, 0, 0);
        _as(OTHER).settle(id);
        _is(B.Status.Expired);
        assertFalse(_row().task.taken);
        assertEq(CREATOR.balance, 1e30);
    }

    function test_aVerdictLeavesTimeAndWhatWasPaidStaysPaid() public {
        terms.shares = _two(3, 7);
        _create();
        _rejected();
        assertEq(_row().due, DEADLINE);
        vm.warp(DEADLINE);
        _rejected();
        assertEq(_row().due, DEADLINE + REVIEW);
        skip(REVIEW);
        _submit();
        _as(CREATOR).accept(id, 0, RESULT);
        assertEq(_row().due, DEADLINE + 2 * REVIEW);
        assertEq(_row().task.rejections, 2);
        assertEq(_row().task.tries, 0);
        skip(REVIEW + 1);
        _as(OTHER).settle(id);
        assertTrue(_row().task.taken);
        assertEq(CREATOR.balance, 1e30 - 3);
    }

    function test_aRefundLeavesOutEveryPaidStep() public {
        terms.shares = [uint112(1), 2, 7];
        _create();
        for (uint8 step; step < 2; ++step) {
            _submit();
            _as(CREATOR).accept(id, step, RESULT);
        }
        vm.warp(DEADLINE + 1);
        _as(OTHER).settle(id);
        assertEq(CREATOR.balance, 1e30 - 3);
    }

    function test_aLateClaimGainsNoTime() public {
        _create();
        vm.warp(DEADLINE);
        _refused(OTHER, B.NotAllowed.selector).claim(id);
        _logs(WORKER, B.Action.Claim, 0, 0);
        _as(WORKER).claim(id);
        assertEq(_row().due, DEADLINE);
        assertEq(_row().lapsesAt, 0);
    }

    function test_aStepHasThreeTries() public {
        _create();
        _submit();
        _refused(WORKER, B.NotAllowed.selector).reject(id, 0, RESULT, 0);
        _logs(CREATOR, B.Action.Reject, 0, "why");
        _as(CREATOR).reject(id, 0, RESULT, "why");
        _refused(CREATOR, B.WrongStatus.selector).reject(id, 0, RESULT, 0);
        _refused(WORKER, B.WrongStatus.selector).propose(id, 0, _two(3, 7));
        _rejected();
        assertEq(_row().lapsesAt, 0);
        _rejected();
        _refused(WORKER, B.NoTriesLeft.selector).submit(id, 0, 10, RESULT);
        assertEq(_row().lapsesAt, START + REVIEW);
        skip(REVIEW + 1);
        _refused(OTHER, B.NotAllowed.selector).claim(id);
        _as(CREATOR).cancel(id);
        _is(B.Status.Cancelled);
        assertEq(_row().task.rejections, 3);
    }

    function testFuzz_theCreatorMayRelent(bool disputed) public {
        _create();
        disputed ? _disputed() : _rejected();
        _as(CREATOR).accept(id, 0, RESULT);
        assertEq(WORKER.balance, 10);
        assertEq(_row().task.rejections, 0);
    }

    function test_aDisputeNeedsAReviewerAndAFreshRejection() public {
        _create();
        _refused(WORKER, B.WrongStatus.selector).dispute(id, 0);
        _rejected();
        _refused(CREATOR, B.NotAllowed.selector).dispute(id, 0);
        _refused(REVIEWER, B.WrongStatus.selector).decide(id, 0, RESULT, true, 0);
        skip(REVIEW + 1);
        _refused(WORKER, B.TooLate.selector).dispute(id, 0);
        terms.reviewer = address(0);
        _create();
        _rejected();
        _refused(WORKER, B.NoReviewer.selector).dispute(id, 0);
    }

    function testFuzz_theReviewerDecides(bool pay) public {
        _create();
        _rejected();
        skip(REVIEW);
        _logs(WORKER, B.Action.Dispute, 0, "unfair");
        _as(WORKER).dispute(id, "unfair");
        skip(REVIEW);
        _refused(WORKER, B.NotAllowed.selector).decide(id, 0, RESULT, pay, 0);
        _refused(REVIEWER, B.Changed.selector).decide(id, 0, 0, pay, 0);
        _logs(REVIEWER, pay ? B.Action.Award : B.Action.Uphold, 0, "so");
        _as(REVIEWER).decide(id, 0, RESULT, pay, "so");
        _is(pay ? B.Status.Completed : B.Status.Assigned);
        assertEq(WORKER.balance, pay ? 10 : 0);
        assertEq(_row().task.rejections, pay ? 0 : 1);
    }

    function test_silenceOfTheReviewerLetsTheRejectionStand() public {
        _create();
        _disputed();
        skip(REVIEW + 1);
        _refused(REVIEWER, B.TooLate.selector).decide(id, 0, RESULT, true, 0);
        _logs(OTHER, B.Action.Uphold, 0, 0);
        _as(OTHER).settle(id);
        _is(B.Status.Assigned);
        _refused(WORKER, B.WrongStatus.selector).dispute(id, 0);
    }

    function test_plans() public {
        _create();
        uint112[] memory shares = _two(3, 7);
        bytes32 pending = keccak256(abi.encode(bytes32("plan"), shares));
        _refused(WORKER, B.BadShares.selector).propose(id, "plan", _two(3, 8));
        _logs(WORKER, B.Action.Plan, 0, "plan");
        vm.expectEmit(address(board));
        emit B.PlanProposed(id, "plan", shares);
        _as(WORKER).propose(id, "plan", shares);
        assertTrue(_row().task.taken);
        _refused(CREATOR, B.WrongStatus.selector).accept(id, 0, pending);
        _logs(CREATOR, B.Action.Replan, 0, "why");
        _as(CREATOR).replan(id, pending, "why");
        _refused(CREATOR, B.WrongStatus.selector).approve(id, "plan", shares);

        _as(WORKER).propose(id, "plan", _two(9, 1));
        _refused(CREATOR, B.Changed.selector).approve(id, "plan", shares);
        _as(WORKER).propose(id, "plan", shares);
        _refused(WORKER, B.NotAllowed.selector).approve(id, "plan", shares);
        _logs(CREATOR, B.Action.Approve, 0, "plan");
        _as(CREATOR).approve(id, "plan", shares);
        _is(B.Status.Assigned);
        _refused(WORKER, B.Changed.selector).submit(id, 0, 10, RESULT);
        _as(WORKER).submit(id, 0, 3, RESULT);
    }

    function test_aPlanHasAStepEvenForNothing() public {
        terms.amount = 0;
        _create();
        _refused(WORKER, B.BadShares.selector).propose(id, 0, new uint112[](0));
        _submit();
        vm.etch(WORKER, hex"fe");
        _as(CREATOR).accept{gas: 100_000}(id, 0, RESULT);
        _is(B.Status.Completed);
    }

    function test_aQuietClaimLapsesForGood() public {
        _bounty();
        assertEq(_row().lapsesAt, 0);
        _refused(CREATOR, B.BadParty.selector).claim(id);
        _refused(REVIEWER, B.BadParty.selector).claim(id);
        _as(WORKER).claim(id);
        skip(HOLD);
        _as(WORKER).propose(id, 0, _two(3, 7));
        _refused(OTHER, B.WrongStatus.selector).claim(id);
        skip(1);
        _refused(WORKER, B.ClaimedBefore.selector).claim(id);
        _as(OTHER).claim(id);
        assertEq(_row().lapsesAt, START + 2 * HOLD + 1);
        _refused(WORKER, B.NotAllowed.selector).submit(id, 0, 10, RESULT);
    }

    function test_aNewClaimerCannotTakeALateAcceptance() public {
        _bounty();
        _as(WORKER).claim(id);
        _submit();
        _as(CREATOR).reject(id, 0, RESULT, 0);
        skip(REVIEW + 1);
        _as(OTHER).claim(id);
        _as(OTHER).propose(id, 0, _two(3, 7));
        _refused(OTHER, B.NotYourResult.selector).submit(id, 0, 10, RESULT);
        // The first claim replaced nobody, and so barred nothing.
        _as(OTHER).submit(id, 0, 10, 0);
        _refused(CREATOR, B.Changed.selector).accept(id, 0, RESULT);
    }

    function test_junkHoldsABountyOnlyForAWhile() public {
        _bounty();
        _as(WORKER).claim(id);
        _submit();
        skip(HOLD + 1);
        _refused(OTHER, B.WrongStatus.selector).claim(id);
        _as(CREATOR).reject(id, 0, RESULT, 0);
        assertEq(_row().lapsesAt, START + HOLD + 1 + REVIEW);
        skip(REVIEW + 1);
        _as(OTHER).claim(id);
        assertEq(_row().task.rejections + _row().task.tries, 0);
    }

    function test_aPartlyPaidBountyGoesBackOnlyToItsCreator() public {
        terms.shares = _two(3, 7);
        _bounty();
        _as(WORKER).claim(id);
        _submit();
        _as(CREATOR).accept(id, 0, RESULT);
        skip(REVIEW + 1);
        _refused(OTHER, B.WrongStatus.selector).claim(id);
        _as(WORKER).cancel(id);
        _is(B.Status.Assigned);
        _as(WORKER).submit(id, 1, 7, RESULT);
        _as(CREATOR).reject(id, 1, RESULT, 0);
        skip(REVIEW + 1);
        _as(CREATOR).cancel(id);
        assertEq(CREATOR.balance, 1e30 - 3);
    }

    function testFuzz_aPaidStepLeavesTheWorkerAReviewPeriod(uint24 hold, uint256 wait) public {
        terms.shares = _two(3, 7);
        (terms.worker, terms.hold) = (address(0), uint24(bound(hold, 1, 2 * REVIEW)));
        _create();
        _as(WORKER).claim(id);
        _submit();
        _as(CREATOR).accept(id, 0, RESULT);
        uint256 promised = terms.hold > REVIEW ? terms.hold : REVIEW;

        vm.warp(START + bound(wait, 0, promised));
        _as(CREATOR).cancel(id);
        _is(B.Status.Assigned);

        vm.warp(START + promised + 1);
        _as(CREATOR).cancel(id);
        _is(B.Status.Cancelled);
    }

    function testFuzz_eitherPartyEndsAnOffer(bool byWorker) public {
        _create();
        _refused(OTHER, B.NotAllowed.selector).cancel(id);
        _logs(byWorker ? WORKER : CREATOR, B.Action.Cancel, 0, 0);
        _as(byWorker ? WORKER : CREATOR).cancel(id);
        assertEq(CREATOR.balance, 1e30);
        _refused(WORKER, B.WrongStatus.selector).claim(id);
    }

    function testFuzz_aTakenTaskIsCancelledByBoth(bool workerFirst) public {
        (address first, address second) = workerFirst ? (WORKER, CREATOR) : (CREATOR, WORKER);
        _create();
        _as(WORKER).claim(id);
        _logs(first, B.Action.AskCancel, 0, 0);
        _as(first).cancel(id);
        _as(first).cancel(id);
        _submit();
        _as(second).cancel(id);
        _is(B.Status.Submitted);
        _as(first).cancel(id);
        _is(B.Status.Cancelled);
    }

    function test_aPayoutThatBurnsItsGasIsCredited() public {
        vm.etch(WORKER, hex"fe");
        for (uint256 i; i < 2; ++i) {
            _create();
            _submit();
            vm.expectEmit(address(board));
            emit B.Credited(WORKER, address(0), 10);
            _as(CREATOR).accept{gas: 400_000}(id, 0, RESULT);
        }
        _refused(WORKER, B.BadRecipient.selector).collect(address(0), address(0));
        _refused(WORKER, B.BadRecipient.selector).collect(address(0), address(board));
        vm.expectEmit(address(board));
        emit B.Collected(WORKER, address(0), OTHER, 20);
        _as(WORKER).collect(address(0), OTHER);
        assertEq(OTHER.balance, 20);
        _refused(WORKER, B.NothingToCollect.selector).collect(address(0), OTHER);
    }

    function testFuzz_tooLittleGasNeverMakesACredit(uint256 gas) public {
        // It needs 150,000 gas to be left when it is paid.
        vm.etch(WORKER, hex"5a620249f011600a57005bfe");
        _create();
        _submit();
        try _as(CREATOR).accept{gas: bound(gas, 30_000, 300_000)}(id, 0, RESULT) {
            assertEq(WORKER.balance, 10);
        } catch {
            _refused(CREATOR, B.TooLittleGas.selector).accept{gas: 200_000}(id, 0, RESULT);
        }
    }

    function test_onlyTheBoardPushes() public {
        _create();
        vm.expectRevert(B.NotAllowed.selector);
        TaskBoard(address(board)).push(address(0), OTHER, 1);
    }

    function test_nothingThatMovesMoneyIsReentered() public {
        bytes[6] memory calls = [
            abi.encodeCall(B.create, (terms, permit)),
            abi.encodeCall(B.accept, (id, 0, 0)),
            abi.encodeCall(B.decide, (id, 0, 0, true, 0)),
            abi.encodeCall(B.settle, (id)),
            abi.encodeCall(B.cancel, (id)),
            abi.encodeCall(B.collect, (OTHER, OTHER))
        ];
        for (uint256 i; i < calls.length; ++i) {
            Reentrant worker = new Reentrant();
            worker.arm(calls[i]);
            terms.worker = address(worker);
            _create();
            _submit();
            _as(CREATOR).accept(id, 0, RESULT);
            assertEq(worker.answer(), Guard.ReentrancyGuardReentrantCall.selector);
        }
    }

    function testFuzz_aTokenByPermitToABlockedWorker(bool frontRun) public {
        TestToken token = new TestToken();
        (address owner, uint256 key) = makeAddrAndKey("owner");
        token.mint(owner, 10);
        terms.token = address(token);
        bytes32 kind = keccak256("Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)");
        bytes32 hash = keccak256(abi.encode(kind, owner, board, 10, 0, DEADLINE));
        permit.deadline = DEADLINE;
        (permit.v, permit.r, permit.s) =
            vm.sign(key, keccak256(bytes.concat(hex"1901", token.DOMAIN_SEPARATOR(), hash)));
        if (frontRun) token.permit(owner, address(board), 10, DEADLINE, permit.v, permit.r, permit.s);
        id = _as(owner).create(terms, permit);
        _submit();
        token.setBlocked(WORKER);
        _as(owner).accept(id, 0, RESULT);
        _as(WORKER).collect(address(token), OTHER);
        assertEq(token.balanceOf(OTHER), 10);
    }
}
// forge-lint: disable-end(unsafe-typecast)
