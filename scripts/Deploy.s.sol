// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Script} from "forge-std/Script.sol";
import {VmSafe} from "forge-std/Vm.sol";
import {ConversationEscrow} from "../contracts/ConversationEscrow.sol";
import {GatedHumdRegistry} from "../contracts/GatedHumdRegistry.sol";
import {AllowlistGate} from "../contracts/gates/AllowlistGate.sol";
import {KeyProofGate} from "../contracts/gates/KeyProofGate.sol";
import {StakeGate} from "../contracts/gates/StakeGate.sol";
import {HumdNames} from "../contracts/HumdNames.sol";
import {HumdRegistry} from "../contracts/HumdRegistry.sol";
import {IGate} from "../contracts/interfaces/IGate.sol";
import {PreferenceRegistry} from "../contracts/PreferenceRegistry.sol";
import {TaskBoard} from "../contracts/TaskBoard.sol";
import {ToolAttestations} from "../contracts/ToolAttestations.sol";

/// @notice Deploys a subnet and writes its deployment file. docs/gates.md lists the variables that it reads.
contract Deploy is Script {
    IGate[] private _gates;
    string private _contracts;

    function run() external {
        string memory name = vm.envString("SUBNET_NAME");
        string memory path = string.concat("deployments/", name, ".json");
        require(!vm.exists(path), "That deployment file exists. Choose another SUBNET_NAME.");

        vm.startBroadcast();
        ToolAttestations attestations = ToolAttestations(_note("attestations", address(new ToolAttestations())));
        _note("escrow", address(new ConversationEscrow()));
        _deployGates(attestations);
        HumdRegistry registry = _gates.length == 0 ? new HumdRegistry() : new GatedHumdRegistry(_gates);
        _note("registry", address(registry));
        _note("names", address(new HumdNames(registry)));
        _note("preferences", address(new PreferenceRegistry(registry)));
        _note("tasks", address(new TaskBoard()));
        vm.stopBroadcast();

        vm.serializeUint("file", "version", 1);
        vm.serializeString("file", "name", name);
        vm.serializeUint("file", "chainId", block.chainid);
        vm.serializeUint("file", "firstBlock", block.number);
        string memory json = vm.serializeString("file", "contracts", _contracts);
        if (vm.isContext(VmSafe.ForgeContext.ScriptBroadcast)) vm.writeJson(json, path);
    }

    function _deployGates(ToolAttestations attestations) private {
        if (vm.envExists("CURATOR")) {
            _gates.push(IGate(_note("allowlistGate", address(new AllowlistGate(vm.envAddress("CURATOR"))))));
        }
        if (vm.envExists("STAKE_MINIMUM")) {
            StakeGate.Terms memory terms = StakeGate.Terms({
                token: _address("STAKE_TOKEN"),
                minimum: vm.envUint("STAKE_MINIMUM"),
                unbondingDelay: SafeCast.toUint32(_number("UNBONDING_SECONDS", 7 days)),
                rewardBps: SafeCast.toUint16(_number("REWARD_BPS", 1000)),
                arbiter: _address("ARBITER"),
                attestations: attestations
            });
            _gates.push(IGate(_note("stakeGate", address(new StakeGate(terms)))));
        }
        if (vm.envExists("KEY_PROOF") && vm.envBool("KEY_PROOF")) {
            _gates.push(IGate(_note("keyProofGate", address(new KeyProofGate()))));
        }
        if (!vm.envExists("GATES")) return;
        address[] memory own = vm.envAddress("GATES", ",");
        for (uint256 i; i < own.length; ++i) {
            _gates.push(IGate(own[i]));
        }
    }

    function _note(string memory key, address deployed) private returns (address) {
        _contracts = vm.serializeAddress("contracts", key, deployed);
        return deployed;
    }

    // `envOr` would take a mistyped value for an absent one.
    function _address(string memory variable) private view returns (address) {
        return vm.envExists(variable) ? vm.envAddress(variable) : address(0);
    }

    function _number(string memory variable, uint256 otherwise) private view returns (uint256) {
        return vm.envExists(variable) ? vm.envUint(variable) : otherwise;
    }
}
