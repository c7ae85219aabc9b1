// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {HumdRegistry} from "../../../contracts/HumdRegistry.sol";
import {IHumdRegistry} from "../../../contracts/interfaces/IHumdRegistry.sol";

/// @dev Makes only valid calls, and keeps the list that the registry should give.
contract RegistryHandler is Test {
    HumdRegistry public registry = new HumdRegistry();
    IHumdRegistry.Record[] private _model;
    mapping(uint256 position => bool) public retired;

    function advertise(uint8 pick, bytes32 hash, string calldata uri) external {
        uint256 position = pick % (_model.length + 1);
        if (position == _model.length) _model.push().owner = vm.addr(uint256(pick) + 1);
        IHumdRegistry.Record storage record = _model[position];
        skip(pick);
        (record.pubkey, record.manifestHash, record.manifestURI) = (bytes32(position), hash, uri);
        record.updatedAt = uint64(vm.getBlockTimestamp());
        retired[position] = false;
        vm.prank(record.owner);
        registry.advertise(record.pubkey, hash, uri);
    }

    function change(uint8 pick, uint8 action) external {
        if (_model.length == 0 || retired[pick % _model.length]) return;
        IHumdRegistry.Record storage record = _model[pick % _model.length];
        skip(pick);
        vm.prank(record.owner);
        if (action % 3 == 0) {
            registry.heartbeat(record.pubkey);
            record.updatedAt = uint64(vm.getBlockTimestamp());
        } else if (action % 3 == 1) {
            registry.retire(record.pubkey);
            retired[uint256(record.pubkey)] = true;
        } else {
            record.owner = address(uint160(action) + 1000);
            registry.proposeTransfer(record.pubkey, record.owner);
            vm.prank(record.owner);
            registry.acceptTransfer(record.pubkey);
        }
    }

    function model() external view returns (IHumdRegistry.Record[] memory) {
        return _model;
    }
}

contract RegistryInvariants is Test {
    RegistryHandler private handler;

    function setUp() public {
        handler = new RegistryHandler();
        targetContract(address(handler));
    }

    /// forge-config: default.invariant.runs = 16
    function invariant_theListIsExactlyTheLiveRecords() public view {
        IHumdRegistry.Record[] memory model = handler.model();
        IHumdRegistry.Record[] memory listed = handler.registry().list(0, type(uint256).max);
        uint256 live;
        for (uint256 i; i < model.length; ++i) {
            assertEq(handler.registry().ownerOf(bytes32(i)), model[i].owner);
            if (!handler.retired(i)) assertEq(abi.encode(listed[live++]), abi.encode(model[i]));
        }
        assertEq(listed.length, live);
        assertEq(handler.registry().count(), model.length);
    }
}
