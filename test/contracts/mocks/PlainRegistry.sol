// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IHumdRegistry} from "../../../contracts/interfaces/IHumdRegistry.sol";

/// @notice The standard and nothing more, written the obvious way: what someone else's registry looks like.
contract PlainRegistry is IHumdRegistry {
    mapping(bytes32 humdId => Record) public records;

    function advertise(bytes32 pubkey, bytes32 manifestHash, string calldata manifestURI) external {
        address owner = records[pubkey].owner;
        require(owner == address(0) || owner == msg.sender, "HumdRegistry: not owner");
        records[pubkey] = Record({
            owner: msg.sender,
            pubkey: pubkey,
            manifestHash: manifestHash,
            manifestURI: manifestURI,
            updatedAt: uint64(block.timestamp)
        });
        emit Advertised(pubkey, msg.sender, manifestHash, manifestURI, uint64(block.timestamp));
    }

    function get(bytes32 humdId) external view returns (Record memory) {
        return records[humdId];
    }

    function exists(bytes32 humdId) external view returns (bool) {
        return records[humdId].owner != address(0);
    }
}
