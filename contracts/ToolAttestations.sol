// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";
import {MerkleProof} from "@openzeppelin/contracts/utils/cryptography/MerkleProof.sol";
import {IToolAttestations} from "./interfaces/IToolAttestations.sol";
import {Signatures} from "./libraries/Signatures.sol";

/// @title Tool-call attestations
/// @notice It has no admin and holds no funds.
contract ToolAttestations is IToolAttestations, EIP712("humreg ToolAttestations", "1") {
    bytes32 private constant TOOL_CALL_TYPEHASH = keccak256(
        "ToolCall(address signer,bytes32 humdId,string conversation,string callId,string tool,bytes32 argsHash,bytes32 resultHash)"
    );

    mapping(address signer => mapping(bytes32 callKey => Record)) private _records;

    /// @inheritdoc IToolAttestations
    mapping(address signer => mapping(bytes32 root => uint64)) public anchoredAt;

    /// @inheritdoc IToolAttestations
    function record(ToolCall calldata call, bytes calldata signature) external {
        Record storage stored = _recordFor(call);
        bytes32 digest = digestOf(call);
        if (stored.digest != 0) revert AlreadyRecorded();
        if (stored.revokedAt != 0) revert CallRevoked();
        if (msg.sender != call.signer && !Signatures.isValid(call.signer, digest, signature)) revert BadSignature();

        stored.digest = digest;
        stored.recordedAt = uint64(block.timestamp);
        stored.blockNumber = uint64(block.number);

        emit Recorded(call.signer, _keyOf(call), call);
    }

    /// @inheritdoc IToolAttestations
    function anchor(bytes32 root) external {
        if (anchoredAt[msg.sender][root] != 0) revert AlreadyAnchored();

        anchoredAt[msg.sender][root] = uint64(block.timestamp);

        emit Anchored(msg.sender, root);
    }

    /// @inheritdoc IToolAttestations
    function revoke(bytes32 callKey) external {
        Record storage stored = _records[msg.sender][callKey];
        if (stored.revokedAt != 0) revert CallRevoked();

        stored.revokedAt = uint64(block.timestamp);

        emit Revoked(msg.sender, callKey);
    }

    /// @inheritdoc IToolAttestations
    function recordOf(address signer, bytes32 callKey) external view returns (Record memory) {
        return _records[signer][callKey];
    }

    /// @inheritdoc IToolAttestations
    function verifySigned(ToolCall calldata call, bytes calldata signature) external view returns (bool) {
        bytes32 digest = digestOf(call);
        return _stands(call, digest) && Signatures.isValid(call.signer, digest, signature);
    }

    /// @inheritdoc IToolAttestations
    function verifyRecorded(ToolCall calldata call) external view returns (bool) {
        Record storage stored = _recordFor(call);
        return stored.revokedAt == 0 && stored.digest == digestOf(call);
    }

    /// @inheritdoc IToolAttestations
    /// @dev A digest hashes 66 bytes and an inner node 64, so neither can pass for the other.
    function verifyAnchored(ToolCall calldata call, bytes32[] calldata proof) external view returns (bool) {
        bytes32 digest = digestOf(call);
        return _stands(call, digest) && anchoredAt[call.signer][MerkleProof.processProofCalldata(proof, digest)] != 0;
    }

    /// @inheritdoc IToolAttestations
    function digestOf(ToolCall calldata call) public view returns (bytes32) {
        return _hashTypedDataV4(keccak256(abi.encode(TOOL_CALL_TYPEHASH, call)));
    }

    /// @dev Neither revoked, nor contradicted by what its signer recorded for the call.
    function _stands(ToolCall calldata call, bytes32 digest) private view returns (bool) {
        Record storage stored = _recordFor(call);
        return stored.revokedAt == 0 && (stored.digest == 0 || stored.digest == digest);
    }

    function _recordFor(ToolCall calldata call) private view returns (Record storage) {
        return _records[call.signer][_keyOf(call)];
    }

    function _keyOf(ToolCall calldata call) private pure returns (bytes32) {
        return Hashes.efficientKeccak256(call.conversation, call.callId);
    }
}
