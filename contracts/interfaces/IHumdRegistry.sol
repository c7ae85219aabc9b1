// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

/// @title The humd registry standard
/// @notice Maps a humd's ed25519 public key to the hash and location of its manifest. This ABI is fixed.
interface IHumdRegistry {
    struct Record {
        address owner;
        bytes32 pubkey;
        bytes32 manifestHash;
        string manifestURI;
        uint64 updatedAt;
    }

    /// @notice Emitted on every advertise, first or not.
    event Advertised(
        bytes32 indexed humdId, address indexed owner, bytes32 manifestHash, string manifestURI, uint64 updatedAt
    );

    /// @notice Creates or updates a record. The first caller owns the id, and only the owner can update it.
    /// @param pubkey The humd's ed25519 public key, which is also its id.
    /// @param manifestHash keccak256 of the bytes that `manifestURI` serves.
    /// @param manifestURI Where the manifest is served.
    function advertise(bytes32 pubkey, bytes32 manifestHash, string calldata manifestURI) external;

    /// @notice The record of `humdId`, all zero where there is none.
    function get(bytes32 humdId) external view returns (Record memory);

    /// @notice Whether `humdId` has a record.
    function exists(bytes32 humdId) external view returns (bool);

    /// @notice The same fields as `get`, not wrapped in a tuple.
    function records(bytes32 humdId)
        external
        view
        returns (address owner, bytes32 pubkey, bytes32 manifestHash, string memory manifestURI, uint64 updatedAt);
}
