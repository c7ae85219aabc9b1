// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {Assets} from "../../../contracts/libraries/Assets.sol";
import {TestToken} from "../mocks/Tokens.sol";

contract Till {
    function pull(address token, uint256 amount) external payable {
        Assets.pull(token, amount);
    }

    function push(address token, address to, uint256 amount) external {
        Assets.push(token, to, amount);
    }
}

contract AssetsTest is Test {
    address private constant PAYEE = address(0xbeef);
    Till private till = new Till();
    TestToken private token = new TestToken();

    function setUp() public {
        token.mint(address(this), 100);
        token.approve(address(till), 100);
    }

    function test_bothKindsComeInAndGoOut() public {
        till.pull{value: 10}(address(0), 10);
        till.push(address(0), PAYEE, 7);
        assertEq(PAYEE.balance, 7);
        till.pull(address(token), 10);
        till.push(address(token), PAYEE, 8);
        assertEq(token.balanceOf(PAYEE), 8);
    }

    function test_theValueIsTheAmountOrNothing() public {
        vm.expectRevert(Assets.WrongValue.selector);
        till.pull{value: 11}(address(0), 10);
        vm.expectRevert(Assets.WrongValue.selector);
        till.pull{value: 10}(address(token), 10);
    }

    function test_aFeeOnEitherSideIsRefused() public {
        for (uint256 i; i < 2; ++i) {
            token.setFee(1, i == 0);
            vm.expectRevert(Assets.UnsupportedToken.selector);
            till.pull(address(token), 10);
        }
    }

    function test_nothingIsSentForZero() public {
        token.setBlocked(address(this));
        vm.expectCall(address(token), abi.encodePacked(token.transferFrom.selector), 0);
        vm.expectCall(address(token), abi.encodePacked(token.transfer.selector), 0);
        till.pull(address(token), 0);
        till.push(address(token), address(this), 0);
    }
}
