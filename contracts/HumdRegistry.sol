// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IERC165} from "@openzeppelin/contracts/utils/introspection/IERC165.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {IHumdRegistry} from "./interfaces/IHumdRegistry.sol";
import {IHumdRegistryExtension} from "./interfaces/IHumdRegistryExtension.sol";
import {RawCid} from "./libraries/RawCid.sol";

/// @title The open humd registry
/// @notice It stores claims and checks none. It has no admin and no upgrade path.
contract HumdRegistry is IHumdRegistry, IHumdRegistryExtension, IERC165 {
    enum Form {
        Absent,
        Digest,
        Text
    }

    /// @dev The first four fields share a slot. `uri` holds a raw CID's digest, or else the text, word by word.
    struct Entry {
        address owner;
        uint64 updatedAt;
        uint24 uriLength;
        Form form;
        bytes32 manifestHash;
        bytes32[2 ** 19] uri;
    }

    /// @dev The selector with which hum's Rust client calls `records`.
    bytes4 private constant RUST_RECORDS_SELECTOR = 0x52e84c43;
    /// @dev A string, not a custom error, because existing callers match it.
    string private constant NOT_OWNER = "HumdRegistry: not owner";

    mapping(bytes32 humdId => Entry) private _entries;
    bytes32[] private _ids;

    /// @inheritdoc IHumdRegistryExtension
    mapping(bytes32 humdId => address) public pendingOwnerOf;

    /// @notice Answers the Rust client's selector exactly as `records`.
    fallback(bytes calldata input) external returns (bytes memory) {
        require(msg.sig == RUST_RECORDS_SELECTOR);
        Record memory record = get(abi.decode(input[4:], (bytes32)));
        return abi.encode(record.owner, record.pubkey, record.manifestHash, record.manifestURI, record.updatedAt);
    }

    /// @inheritdoc IHumdRegistry
    function advertise(bytes32 pubkey, bytes32 manifestHash, string calldata manifestURI) external {
        Entry storage entry = _entries[pubkey];
        address owner = entry.owner;
        if (owner != msg.sender && owner != address(0)) revert(NOT_OWNER);
        _requireAdmitted(pubkey, msg.sender);

        if (owner == address(0)) _ids.push(pubkey);
        uint24 uriLength = SafeCast.toUint24(bytes(manifestURI).length);
        Form form = _storeURI(entry, bytes(manifestURI));
        entry.manifestHash = manifestHash;
        entry.owner = msg.sender;
        entry.updatedAt = uint64(block.timestamp);
        entry.uriLength = uriLength;
        entry.form = form;

        emit Advertised(pubkey, msg.sender, manifestHash, manifestURI, uint64(block.timestamp));
    }

    /// @inheritdoc IHumdRegistryExtension
    function heartbeat(bytes32 humdId) external {
        Entry storage entry = _ownEntry(humdId);
        _requireAdmitted(humdId, msg.sender);

        entry.updatedAt = uint64(block.timestamp);

        emit Heartbeat(humdId, uint64(block.timestamp));
    }

    /// @inheritdoc IHumdRegistryExtension
    function proposeTransfer(bytes32 humdId, address to) external {
        _ownEntry(humdId);

        pendingOwnerOf[humdId] = to;

        emit TransferProposed(humdId, msg.sender, to);
    }

    /// @inheritdoc IHumdRegistryExtension
    function acceptTransfer(bytes32 humdId) external {
        if (pendingOwnerOf[humdId] != msg.sender) revert NotPendingOwner(humdId, msg.sender);
        _requireAdmitted(humdId, msg.sender);

        address from = _entries[humdId].owner;
        _entries[humdId].owner = msg.sender;
        delete pendingOwnerOf[humdId];

        emit Transferred(humdId, from, msg.sender);
    }

    /// @inheritdoc IHumdRegistryExtension
    function retire(bytes32 humdId) external {
        _ownEntry(humdId).form = Form.Absent;
        delete pendingOwnerOf[humdId];

        emit Retired(humdId, msg.sender);
    }

    /// @inheritdoc IHumdRegistry
    function records(bytes32 humdId) external view returns (address, bytes32, bytes32, string memory, uint64) {
        Record memory record = get(humdId);
        return (record.owner, record.pubkey, record.manifestHash, record.manifestURI, record.updatedAt);
    }

    /// @inheritdoc IHumdRegistryExtension
    function ownerOf(bytes32 humdId) external view returns (address) {
        return _entries[humdId].owner;
    }

    /// @inheritdoc IHumdRegistryExtension
    function count() external view returns (uint256) {
        return _ids.length;
    }

    /// @inheritdoc IHumdRegistryExtension
    function list(uint256 offset, uint256 limit) external view returns (Record[] memory) {
        return _page(offset, limit, true);
    }

    /// @inheritdoc IHumdRegistryExtension
    function listWithoutURIs(uint256 offset, uint256 limit) external view returns (Record[] memory) {
        return _page(offset, limit, false);
    }

    /// @inheritdoc IHumdRegistry
    function get(bytes32 humdId) public view returns (Record memory record) {
        Entry storage entry = _entries[humdId];
        if (_isLive(humdId, entry)) record = _record(humdId, entry, true);
    }

    /// @inheritdoc IHumdRegistry
    function exists(bytes32 humdId) external view returns (bool) {
        return _isLive(humdId, _entries[humdId]);
    }

    /// @inheritdoc IERC165
    function supportsInterface(bytes4 id) public view virtual returns (bool) {
        return id == type(IERC165).interfaceId || id == type(IHumdRegistry).interfaceId
            || id == type(IHumdRegistryExtension).interfaceId;
    }

    /// @dev For a registry with a policy: whether a stored record may be read.
    function _admits(bytes32, address) internal view virtual returns (bool) {
        return true;
    }

    /// @dev For a registry with a policy: reverts unless this owner may hold this id.
    function _requireAdmitted(bytes32, address) internal view virtual {}

    function _isLive(bytes32 humdId, Entry storage entry) private view returns (bool) {
        return entry.form != Form.Absent && _admits(humdId, entry.owner);
    }

    function _ownEntry(bytes32 humdId) private view returns (Entry storage entry) {
        entry = _entries[humdId];
        (address owner, Form form) = (entry.owner, entry.form);
        if (owner != msg.sender && owner != address(0)) revert(NOT_OWNER);
        if (form == Form.Absent) revert NoRecord(humdId);
    }

    function _storeURI(Entry storage entry, bytes calldata uri) private returns (Form) {
        (bool isRawCid, bytes32 digest) = RawCid.toDigest(uri);
        if (isRawCid) {
            entry.uri[0] = digest;
            return Form.Digest;
        }
        for (uint256 i; i * 32 < uri.length; ++i) {
            entry.uri[i] = bytes32(uri[i * 32:]);
        }
        return Form.Text;
    }

    function _loadURI(Entry storage entry) private view returns (string memory uri) {
        if (entry.form == Form.Digest) return RawCid.toURI(entry.uri[0]);
        uri = new string(entry.uriLength);
        for (uint256 i; i * 32 < bytes(uri).length; ++i) {
            bytes32 word = entry.uri[i];
            // The last word was stored padded with zeros, and a string's memory is a whole number of words.
            assembly ("memory-safe") {
                mstore(add(uri, shl(5, add(i, 1))), word)
            }
        }
    }

    function _record(bytes32 humdId, Entry storage entry, bool withURI) private view returns (Record memory) {
        return Record({
            owner: entry.owner,
            pubkey: humdId,
            manifestHash: entry.manifestHash,
            manifestURI: withURI ? _loadURI(entry) : "",
            updatedAt: entry.updatedAt
        });
    }

    function _page(uint256 offset, uint256 limit, bool withURIs) private view returns (Record[] memory page) {
        uint256 left = offset < _ids.length ? _ids.length - offset : 0;
        if (limit > left) limit = left;
        page = new Record[](limit);
        uint256 live = 0;
        for (uint256 i; i < limit; ++i) {
            bytes32 humdId = _ids[offset + i];
            Entry storage entry = _entries[humdId];
            if (_isLive(humdId, entry)) page[live++] = _record(humdId, entry, withURIs);
        }
        assembly ("memory-safe") {
            mstore(page, live)
        }
    }
}
