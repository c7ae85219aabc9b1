// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {HumdRegistry} from "./HumdRegistry.sol";
import {IGate} from "./interfaces/IGate.sol";

/// @title A humd registry with a fixed list of gates
/// @notice Every gate must admit a record for it to be written, transferred or read.
contract GatedHumdRegistry is HumdRegistry {
    error NotAdmitted(IGate gate, bytes32 pubkey, address owner);
    error BadGates();

    uint256 private constant MAX_GATES = 8;

    IGate[] private _gates;

    constructor(IGate[] memory chosen) {
        if (chosen.length == 0 || chosen.length > MAX_GATES) revert BadGates();
        for (uint256 i; i < chosen.length; ++i) {
            // Zero stands for "no gate refuses". Any other address without code makes every call revert.
            if (address(chosen[i]) == address(0)) revert BadGates();
        }
        _gates = chosen;
    }

    function gates() external view returns (IGate[] memory) {
        return _gates;
    }

    /// @notice Reports the selector of `gates` as an interface of its own.
    function supportsInterface(bytes4 id) public view override returns (bool) {
        return id == this.gates.selector || super.supportsInterface(id);
    }

    function _admits(bytes32 pubkey, address owner) internal view override returns (bool) {
        return address(_refusing(pubkey, owner)) == address(0);
    }

    function _requireAdmitted(bytes32 pubkey, address owner) internal view override {
        IGate gate = _refusing(pubkey, owner);
        if (address(gate) != address(0)) revert NotAdmitted(gate, pubkey, owner);
    }

    /// @dev A gate's failure is not caught: a caller who sends too little gas must not make a record read as absent.
    function _refusing(bytes32 pubkey, address owner) private view returns (IGate) {
        uint256 length = _gates.length;
        for (uint256 i; i < length; ++i) {
            if (!_gates[i].admits(pubkey, owner)) return _gates[i];
        }
        return IGate(address(0));
    }
}
