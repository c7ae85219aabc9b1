// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {ITaskBoard as B} from "../../../contracts/interfaces/ITaskBoard.sol";
import {TaskBoard} from "../../../contracts/TaskBoard.sol";

abstract contract TaskFixture is Test {
    uint32 internal constant START = 1_000_000;
    uint32 internal constant DEADLINE = START + 1000;
    uint24 internal constant REVIEW = 100;
    uint24 internal constant HOLD = 40;
    bytes32 internal constant RESULT = "result";
    address internal constant CREATOR = address(0xc0de01);
    address internal constant WORKER = address(0xc0de02);
    address internal constant REVIEWER = address(0xc0de03);
    address internal constant OTHER = address(0xc0de04);

    B internal board;
    B.Terms internal terms;
    B.Permit internal permit;
    bytes16 internal id;

    function setUp() public virtual {
        vm.warp(START);
        board = new TaskBoard();
        vm.deal(CREATOR, 1e30);
        (terms.worker, terms.reviewer, terms.amount) = (WORKER, REVIEWER, 10);
        (terms.deadline, terms.review, terms.spec) = (DEADLINE, REVIEW, "spec");
    }

    function _as(address who) internal returns (B) {
        vm.prank(who);
        return board;
    }

    function _refused(address who, bytes4 reason) internal returns (B) {
        vm.expectRevert(reason);
        return _as(who);
    }

    function _create() internal {
        id = _as(CREATOR).create{value: terms.token == address(0) ? terms.amount : 0}(terms, permit);
    }

    function _row() internal view returns (B.Row memory) {
        return board.getTask(id);
    }

    function _two(uint112 first, uint112 second) internal pure returns (uint112[] memory shares) {
        shares = new uint112[](2);
        (shares[0], shares[1]) = (first, second);
    }

    function _submit() internal {
        B.Task memory task = _row().task;
        _as(task.worker).submit(id, task.step, task.shares.length == 0 ? task.amount : task.shares[task.step], RESULT);
    }
}
