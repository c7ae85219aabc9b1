// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {ITaskBoard as B} from "../../../contracts/interfaces/ITaskBoard.sol";
import {TaskFixture} from "./TaskFixture.sol";

/// @notice It is its own handler, and makes only valid calls. OTHER, who claims the bounties, refuses the coin.
contract TaskInvariants is TaskFixture {
    function setUp() public override {
        super.setUp();
        vm.etch(OTHER, hex"5f5ffd");
        _create();
        bytes4[] memory selectors = new bytes4[](3);
        (selectors[0], selectors[1], selectors[2]) = (this.add.selector, this.act.selector, this.actAgain.selector);
        targetContract(address(this));
        targetSelector(FuzzSelector(address(this), selectors));
    }

    function add(uint32 first, uint32 second, bool bounty) external {
        if (board.count() > 7) return;
        (terms.worker, terms.hold) = bounty ? (address(0), HOLD) : (WORKER, 0);
        (terms.amount, terms.shares) = (uint112(first) + second, _two(first, second));
        terms.deadline = uint32(vm.getBlockTimestamp() + 1000);
        _create();
    }

    function actAgain(uint256 choice) external {
        act((uint128(id) >> 96) - 1, choice);
    }

    function act(uint256 which, uint256 choice) public {
        skip(choice % 37);
        B.Row memory row = board.page(which % board.count(), 1)[0];
        B.Task memory t = row.task;
        id = row.id;
        choice %= 11;
        if (t.status >= B.Status.Completed) return;
        if (vm.getBlockTimestamp() > row.due) return board.settle(id);
        if (choice == 0) return _as(CREATOR).cancel(id);
        if (t.status == B.Status.Open) return _as(OTHER).claim(id);
        if (choice == 1) return _as(t.worker).cancel(id);
        if (t.status == B.Status.Submitted && choice < 6) return _as(CREATOR).accept(id, t.step, RESULT);
        if (t.status == B.Status.Submitted) return _as(CREATOR).reject(id, t.step, RESULT, 0);
        if (t.status == B.Status.Disputed) return _as(REVIEWER).decide(id, t.step, RESULT, choice < 6, 0);
        if (t.status == B.Status.Planned) return _as(CREATOR).approve(id, 0, _two(0, t.amount));
        if (t.status == B.Status.Rejected && choice < 6 && vm.getBlockTimestamp() <= t.since + REVIEW) {
            return _as(t.worker).dispute(id, 0);
        }
        if (t.step + t.tries == 0 && choice < 4) return _as(t.worker).propose(id, 0, _two(0, t.amount));
        if (t.tries < 3) _submit();
    }

    function invariant_holdsWhatItOwesAndPaysWhatItSays() public view {
        B.Row[] memory rows = board.page(0, 100);
        uint256 locked;
        uint256 paid;
        for (uint256 i; i < rows.length; ++i) {
            paid += rows[i].paid;
            if (rows[i].task.status < B.Status.Completed) locked += rows[i].task.amount - rows[i].paid;
        }
        uint256 credit = board.credits(OTHER, address(0));
        assertEq(address(board).balance, locked + credit);
        assertEq(WORKER.balance + credit, paid);
        assertEq(CREATOR.balance, 1e30 - locked - paid);
    }

    /// @dev No state locks money for ever: a stranger can end every task with two calls.
    function afterInvariant() public {
        B.Row[] memory rows = board.page(0, 100);
        for (uint256 i; i < 2 * rows.length; ++i) {
            id = rows[i / 2].id;
            skip(1001);
            if (_row().due != 0) board.settle(id);
        }
        assertEq(address(board).balance, board.credits(OTHER, address(0)));
    }
}
