// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

/// @title A subnet's rule on who may hold a record
interface IGate {
    /// @notice Whether `owner` may hold `pubkey` in the registry that is asking, which is `msg.sender`.
    /// @dev It runs on every read of a record, so it should be cheap. If it reverts, so does the read.
    function admits(bytes32 pubkey, address owner) external view returns (bool);
}
