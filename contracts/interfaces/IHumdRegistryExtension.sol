// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IHumdRegistry} from "./IHumdRegistry.sol";

/// @title Listing, heartbeat, transfer and retirement for an IHumdRegistry
/// @notice A registry reports this interface through ERC-165. A record is live when `exists` is true for it.
/// Every function that changes a record refuses a stranger with the string `HumdRegistry: not owner`.
interface IHumdRegistryExtension {
    /// @notice The id has no live record.
    error NoRecord(bytes32 humdId);
    /// @notice The caller is not the account that the record was offered to.
    error NotPendingOwner(bytes32 humdId, address caller);

    event Heartbeat(bytes32 indexed humdId, uint64 updatedAt);
    /// @notice `to` is zero when an offer is withdrawn.
    event TransferProposed(bytes32 indexed humdId, address indexed from, address indexed to);
    event Transferred(bytes32 indexed humdId, address indexed from, address indexed to);
    event Retired(bytes32 indexed humdId, address indexed owner);

    /// @notice Sets the `updatedAt` of a live record to now.
    function heartbeat(bytes32 humdId) external;

    /// @notice Offers a live record to `to`, in place of any earlier offer. The zero address withdraws the offer.
    function proposeTransfer(bytes32 humdId, address to) external;

    /// @notice Takes a record that was offered to the caller. Its manifest and `updatedAt` stay as they are.
    function acceptTransfer(bytes32 humdId) external;

    /// @notice Makes the record read as absent and withdraws any offer. The id stays reserved for its owner,
    /// who can advertise it again.
    function retire(bytes32 humdId) external;

    /// @notice Who holds the id, whether or not its record is live. Zero for an id that was never advertised.
    function ownerOf(bytes32 humdId) external view returns (address);

    /// @notice Who the record is offered to, or zero.
    function pendingOwnerOf(bytes32 humdId) external view returns (address);

    /// @notice How many ids were ever advertised, live or not. Each keeps its position, from 0 to `count() - 1`.
    function count() external view returns (uint256);

    /// @notice The live records at positions `offset` to `offset + limit - 1`. A short or empty page is not the
    /// end: go on until `count()`. Positions past the end are ignored.
    function list(uint256 offset, uint256 limit) external view returns (IHumdRegistry.Record[] memory);

    /// @notice As `list`, with every `manifestURI` left empty, so that no record can make a page too costly to read.
    function listWithoutURIs(uint256 offset, uint256 limit) external view returns (IHumdRegistry.Record[] memory);
}
