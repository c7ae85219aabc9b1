// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Ownable, Ownable2Step} from "@openzeppelin/contracts/access/Ownable2Step.sol";
import {IGate} from "../interfaces/IGate.sol";

/// @title Admits the owners that a curator lists
/// @notice The curator is the contract's `owner`. It hands the role over in two steps, or gives it up for good.
contract AllowlistGate is IGate, Ownable2Step {
    event AllowedSet(address indexed account, bool allowed);

    string public constant GATE_KIND = "allowlist";

    mapping(address account => bool) public isAllowed;

    constructor(address curator) Ownable(curator) {}

    function setAllowed(address[] calldata accounts, bool allowed) external onlyOwner {
        for (uint256 i; i < accounts.length; ++i) {
            isAllowed[accounts[i]] = allowed;

            emit AllowedSet(accounts[i], allowed);
        }
    }

    /// @inheritdoc IGate
    function admits(bytes32, address account) external view returns (bool) {
        return isAllowed[account];
    }
}
