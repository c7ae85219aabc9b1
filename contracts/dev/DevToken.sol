// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {ERC20, ERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/ERC20Permit.sol";
import {ERC3009} from "@openzeppelin/contracts/token/ERC20/extensions/draft-ERC3009.sol";

/// @title Play money for a dev subnet
/// @notice Like USDC it has six decimals, EIP-2612 and EIP-3009. Anyone can mint it.
contract DevToken is ERC20Permit, ERC3009 {
    constructor(address[] memory holders, uint256 amount) ERC20("Dev Dollar", "DUSD") ERC20Permit("Dev Dollar") {
        for (uint256 i; i < holders.length; ++i) {
            _mint(holders[i], amount);
        }
    }

    function mint(address to, uint256 amount) external {
        _mint(to, amount);
    }

    function decimals() public pure override returns (uint8) {
        return 6;
    }
}
