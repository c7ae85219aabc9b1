// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

/// @title Who ran which tool call, with which arguments, and what came back
/// @notice A call is named by its signer and its key, `keccak256(abi.encode(conversation, callId))`.
interface IToolAttestations {
    /// @notice The EIP-712 struct `ToolCall`, with each of its three strings given as its keccak256.
    /// `argsHash` and `resultHash` are `keccak256(abi.encode(salt, keccak256(content)))`. `humdId` may be zero.
    struct ToolCall {
        address signer;
        bytes32 humdId;
        bytes32 conversation;
        bytes32 callId;
        bytes32 tool;
        bytes32 argsHash;
        bytes32 resultHash;
    }

    /// @notice Times are zero for what has not happened. A call can be revoked without being recorded.
    struct Record {
        bytes32 digest;
        uint64 recordedAt;
        uint64 blockNumber;
        uint64 revokedAt;
    }

    error AlreadyRecorded();
    error AlreadyAnchored();
    error CallRevoked();
    error BadSignature();

    event Recorded(address indexed signer, bytes32 indexed callKey, ToolCall call);
    event Anchored(address indexed signer, bytes32 indexed root);
    event Revoked(address indexed signer, bytes32 indexed callKey);

    /// @notice Records a call, once. Anyone may send it; `signature` is ignored when the signer does.
    function record(ToolCall calldata call, bytes calldata signature) external;

    /// @notice Vouches, as their signer, for all the digests under a Merkle root of sorted keccak256 pairs.
    function anchor(bytes32 root) external;

    /// @notice Revokes the caller's receipts for a call, for good, whether signed, recorded or in a batch.
    function revoke(bytes32 callKey) external;

    function recordOf(address signer, bytes32 callKey) external view returns (Record memory);

    /// @notice When `signer` anchored `root`, or zero.
    function anchoredAt(address signer, bytes32 root) external view returns (uint64);

    /// @notice The EIP-712 digest, which is what is signed, recorded and put in a batch.
    function digestOf(ToolCall calldata call) external view returns (bytes32);

    /// @notice Whether the signer signed exactly this call, and has neither revoked it nor recorded another for its key.
    function verifySigned(ToolCall calldata call, bytes calldata signature) external view returns (bool);

    /// @notice Whether exactly this call is recorded, and not revoked.
    function verifyRecorded(ToolCall calldata call) external view returns (bool);

    /// @notice Whether exactly this call is under a root that its signer anchored, and the signer has neither
    /// revoked it nor recorded another for its key.
    function verifyAnchored(ToolCall calldata call, bytes32[] calldata proof) external view returns (bool);
}
