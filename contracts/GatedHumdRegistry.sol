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

    /// @dev Solidity has no immutable array, and one in storage would add 2,100 gas a gate to every call.
    uint256 private immutable COUNT;
    IGate private immutable GATE_0;
    IGate private immutable GATE_1;
    IGate private immutable GATE_2;
    IGate private immutable GATE_3;
    IGate private immutable GATE_4;
    IGate private immutable GATE_5;
    IGate private immutable GATE_6;
    IGate private immutable GATE_7;

    constructor(IGate[] memory chosen) {
        if (chosen.length == 0 || chosen.length > MAX_GATES) revert BadGates();
        IGate[MAX_GATES] memory all;
        for (uint256 i; i < chosen.length; ++i) {
            // Zero stands for "no gate refuses". Any other address without code makes every call revert.
            if (address(chosen[i]) == address(0)) revert BadGates();
            all[i] = chosen[i];
        }
        COUNT = chosen.length;
        (GATE_0, GATE_1, GATE_2, GATE_3) = (all[0], all[1], all[2], all[3]);
        (GATE_4, GATE_5, GATE_6, GATE_7) = (all[4], all[5], all[6], all[7]);
    }

    function gates() external view returns (IGate[] memory) {
        IGate[] memory list = new IGate[](COUNT);
        for (uint256 i; i < COUNT; ++i) {
            list[i] = _gate(i);
        }
        return list;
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
        for (uint256 i; i < COUNT; ++i) {
            IGate gate = _gate(i);
            if (!gate.admits(pubkey, owner)) return gate;
        }
        return IGate(address(0));
    }

    function _gate(uint256 index) private view returns (IGate) {
        if (index == 0) return GATE_0;
        if (index == 1) return GATE_1;
        if (index == 2) return GATE_2;
        if (index == 3) return GATE_3;
        if (index == 4) return GATE_4;
        if (index == 5) return GATE_5;
        if (index == 6) return GATE_6;
        return GATE_7;
    }
}
