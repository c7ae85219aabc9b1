// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {ITaskBoard as B} from "../../../contracts/interfaces/ITaskBoard.sol";
import {TaskBoard} from "../../../contracts/TaskBoard.sol";
import {Symbolic} from "./Symbolic.sol";

/// @dev One inductive step for each function that writes. From any task that keeps the rules, the board's balance moves
/// by exactly what it owes: the unpaid part of running tasks, and credits. Alice is the creator, and Bob the worker.
contract TaskProofs is Symbolic {
    /// @dev `shape` picks the number of steps and the current one, which index storage and so can't be symbolic.
    struct Step {
        World world;
        uint8 sender;
        uint8 shape;
        bytes1 taken;
        bytes10 statusAndTimes;
        uint96 hold;
    }

    struct Arguments {
        uint8 step;
        uint112 amount;
        bytes32 hash;
        bool flag;
        uint112[2] shares;
    }

    /// @dev Read from storage, as `getTask` branches on much that money does not depend on.
    struct Books {
        bool sound;
        bool planned;
        bytes32 pending;
        uint256 amount;
        uint256 share;
        uint256 locked;
        bytes32 owner;
        address token;
        uint256[3] credits;
        uint256[4] balances;
        bytes32[9] otherTask;
    }

    bytes16 private constant ID = bytes16(bytes4(uint32(1)));
    /// @dev Not constants: Halmos must see a slot being hashed to know it again.
    uint256 private tasksSlot = 1;
    uint256 private nextSlot = 4;
    TaskBoard private board = new TaskBoard();

    function check_taskCreate(Step memory step, Arguments memory a, uint32 deadline, address worker) public {
        open(step);
        vm.store(vault, bytes32(nextSlot), bytes32(uint256(1)));
        for (uint256 i; i < 9; ++i) {
            vm.store(vault, slotOf(1, i), 0);
        }
        Books memory was = books();
        B.Terms memory terms;
        (terms.worker, terms.token, terms.amount, terms.deadline) = (worker, asset, a.amount, deadline);
        (terms.review, terms.hold) = (uint24(step.hold >> 24), uint24(step.hold));
        if (a.flag) terms.shares = listOf(a.shares);
        succeed(step.world, abi.encodeCall(B.create, (terms, B.Permit(0, 0, 0, 0))));

        Books memory is_ = books();
        assert(and(and(is_.sound, !is_.planned), and(is_.locked == a.amount, is_.token == asset)));
        assert(and(board.count() == 1, address(uint160(uint256(is_.owner))) == caller));
        assert(and(kept(was, is_, address(0), 0), moved(was.balances, a.amount, address(0), 0)));
    }

    function check_taskWork(Step memory step, Arguments memory a, uint8 choice) public {
        // None of these reads the task's token.
        step.world.native = true;
        Books memory was = begin(step);
        bytes memory data = abi.encodeCall(TaskBoard.push, (asset, BOB, a.amount));
        if (choice == 0) data = abi.encodeCall(B.claim, (ID));
        else if (choice == 1) data = abi.encodeCall(B.replan, (ID, a.hash, 0));
        else if (choice == 2) data = abi.encodeCall(B.submit, (ID, a.step, a.amount, a.hash));
        else if (choice == 3) data = abi.encodeCall(B.reject, (ID, a.step, a.hash, 0));
        else if (choice == 4) data = abi.encodeCall(B.dispute, (ID, 0));
        succeed(step.world, data);

        assert(!finish(was, address(0), 0).planned);
    }

    function check_taskPropose(Step memory step, Arguments memory a) public {
        Books memory was = begin(step);
        succeed(step.world, abi.encodeCall(B.propose, (ID, a.hash, listOf(a.shares))));

        assert(and(finish(was, address(0), 0).pending == planOf(a), addsUp(a, was.amount)));
    }

    function check_taskApprove(Step memory step, Arguments memory proposed, Arguments memory a) public {
        Books memory was = begin(step);
        vm.assume(or(!was.planned, and(was.pending == planOf(proposed), addsUp(proposed, was.amount))));
        succeed(step.world, abi.encodeCall(B.approve, (ID, a.hash, listOf(a.shares))));

        assert(!finish(was, address(0), 0).planned);
    }

    function check_taskVerdict(Step memory step, Arguments memory a, bool byReviewer) public {
        if (byReviewer) step.sender = 2;
        Books memory was = begin(step);
        if (byReviewer) succeed(step.world, abi.encodeCall(B.decide, (ID, a.step, a.hash, a.flag, 0)));
        else succeed(step.world, abi.encodeCall(B.accept, (ID, a.step, a.hash)));

        bool entitled = caller == (byReviewer ? address(uint160(word(1, 6))) : ALICE);
        assert(and(entitled, !finish(was, BOB, only(or(!byReviewer, a.flag), was.share)).planned));
    }

    function check_taskSettle(Step memory step) public {
        // It only logs its caller.
        step.sender = 2;
        Books memory was = begin(step);
        uint8 status = statusOf();
        succeed(step.world, abi.encodeCall(B.settle, (ID)));

        if (status == uint8(B.Status.Submitted)) assert(!finish(was, BOB, was.share).planned);
        else assert(!finish(was, ALICE, only(status != uint8(B.Status.Disputed), was.locked)).planned);
    }

    function check_taskCancel(Step memory step) public {
        Books memory was = begin(step);
        succeed(step.world, abi.encodeCall(B.cancel, (ID)));

        Books memory is_ = finish(was, ALICE, only(statusOf() == uint8(B.Status.Cancelled), was.locked));
        assert(and(caller != CAROL, or(!is_.planned, and(was.planned, is_.pending == was.pending))));
    }

    function check_taskCollect(Step memory step, uint8 choice) public {
        step.shape = 0;
        Books memory was = begin(step);
        address recipient = pick(choice, ALICE, BOB, vault);
        uint256 credit = board.credits(caller, asset);
        succeed(step.world, abi.encodeCall(B.collect, (asset, recipient)));

        Books memory is_ = books();
        assert(and(is_.locked == was.locked, and(kept(is_, was, caller, credit), board.credits(caller, asset) == 0)));
        assert(moved(was.balances, 0, recipient, credit));
    }

    function open(Step memory step) private {
        if (!step.world.native) asset = address(token);
        (vault, caller) = (address(board), pick(step.sender, ALICE, BOB, CAROL));
        enter(step.world);
    }

    function begin(Step memory step) private returns (Books memory was) {
        open(step);
        uint8 shape;
        while (shape < 4 && shape != step.shape) ++shape;
        (uint256 length, uint8 current) = shape < 2 ? (0, shape) : (2, shape - 2);
        vm.store(vault, slotOf(1, 0), bytes32(uint256(uint160(ALICE))));
        vm.store(vault, slotOf(1, 1), bytes32(abi.encodePacked(step.taken, current, step.statusAndTimes, BOB)));
        vm.store(vault, slotOf(1, 5), bytes32(abi.encodePacked(step.hold, asset)));
        vm.store(vault, slotOf(1, 7), bytes32(length));
        was = books();
        vm.assume(was.sound);
    }

    /// @dev Exactly `freed` left the task, and all of it was sent or credited to `payee`.
    function finish(Books memory was, address payee, uint256 freed) private view returns (Books memory is_) {
        is_ = books();
        bool holds = and(is_.sound, and(is_.owner == was.owner, is_.token == was.token));
        unchecked {
            holds = and(holds, and(is_.amount == was.amount, is_.locked + freed == was.locked));
        }
        bool sent = and(kept(was, is_, payee, 0), moved(was.balances, 0, payee, freed));
        assert(and(holds, or(sent, and(kept(was, is_, payee, freed), moved(was.balances, 0, payee, 0)))));
    }

    /// @dev The other task is as it was, and so is every credit, but for `more` to `party`.
    function kept(Books memory was, Books memory is_, address party, uint256 more) private pure returns (bool same) {
        same = true;
        for (uint256 i; i < 9; ++i) {
            same = and(same, was.otherTask[i] == is_.otherTask[i]);
        }
        for (uint256 i; i < 3; ++i) {
            unchecked {
                same = and(same, is_.credits[i] == was.credits[i] + only([ALICE, BOB, CAROL][i] == party, more));
            }
        }
    }

    /// @dev The rules: shares add up, a running task has a step left, and one that can take a plan has paid nothing.
    function books() private view returns (Books memory b) {
        (uint256 length, uint8 current, uint8 status) = (word(1, 7), uint8(word(1, 1) >> 240), statusOf());
        (b.owner, b.pending, b.token) = (bytes32(word(1, 0)), bytes32(word(1, 4)), address(uint160(word(1, 5))));
        (b.amount, b.planned) = (uint112(word(1, 2)), status == uint8(B.Status.Planned));
        uint256 steps = length == 0 ? 1 : length;
        uint256 total;
        unchecked {
            for (uint256 i; i < steps; ++i) {
                uint256 share = length == 0 ? b.amount : uint112(word(1, 8) >> (112 * i));
                total += share;
                if (i == current) b.share = share;
                if (i >= current) b.locked += share;
            }
        }
        b.locked = only(status < uint8(B.Status.Completed), b.locked);
        b.sound = and(total == b.amount, (current == steps) == (status == uint8(B.Status.Completed)));
        b.sound = and(and(b.sound, current <= steps), or(!b.planned, current == 0));
        b.credits = [board.credits(ALICE, asset), board.credits(BOB, asset), board.credits(CAROL, asset)];
        b.balances = balances();
        for (uint256 i; i < 9; ++i) {
            b.otherTask[i] = bytes32(word(2, i));
        }
    }

    /// @dev A task has eight slots. 8 stands for the one that holds two shares.
    function slotOf(uint256 number, uint256 index) private view returns (bytes32) {
        unchecked {
            uint256 base = uint256(keccak256(abi.encode(number, tasksSlot)));
            return bytes32(index < 8 ? base + index : uint256(keccak256(abi.encode(base + 7))));
        }
    }

    function word(uint256 number, uint256 index) private view returns (uint256) {
        return uint256(vm.load(vault, slotOf(number, index)));
    }

    function statusOf() private view returns (uint8) {
        return uint8(word(1, 1) >> 232);
    }

    function listOf(uint112[2] memory shares) private pure returns (uint112[] memory list) {
        list = new uint112[](2);
        (list[0], list[1]) = (shares[0], shares[1]);
    }

    function planOf(Arguments memory a) private pure returns (bytes32) {
        return keccak256(abi.encode(a.hash, listOf(a.shares)));
    }

    function addsUp(Arguments memory a, uint256 amount) private pure returns (bool) {
        unchecked {
            return uint256(a.shares[0]) + a.shares[1] == amount;
        }
    }
}
