// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {IGate} from "../../../contracts/interfaces/IGate.sol";

contract HolderGate is IGate {
    IERC20 private immutable TOKEN;

    constructor(IERC20 token) {
        TOKEN = token;
    }

    function admits(bytes32, address owner) external view returns (bool) {
        return TOKEN.balanceOf(owner) > 0;
    }
}
