// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {HumdRegistry} from "../../../contracts/HumdRegistry.sol";
import {IPreferenceRegistry as I} from "../../../contracts/interfaces/IPreferenceRegistry.sol";
import {PreferenceRegistry} from "../../../contracts/PreferenceRegistry.sol";
import {Signing} from "../Signing.sol";

abstract contract PreferenceFixture is Signing {
    HumdRegistry internal registry = new HumdRegistry();
    PreferenceRegistry internal preferences = new PreferenceRegistry(registry);

    function human(address account) internal pure returns (I.Party memory) {
        return I.Party({kind: I.Kind.Human, id: bytes32(uint256(uint160(account)))});
    }

    function agent(uint256 id) internal pure returns (I.Party memory) {
        return I.Party({kind: I.Kind.Agent, id: bytes32(id)});
    }

    /// @dev Sets this contract's own profile to rules that each allow everyone.
    function open(uint256 rules) internal view returns (I.Change memory change) {
        (change.subject, change.action) = (human(address(this)), I.Action.Set);
        change.profile.rules = new I.Rule[](rules);
        for (uint256 i; i < rules; ++i) {
            I.Rule memory rule = change.profile.rules[i];
            (rule.senderTypes, rule.intents, rule.channels, rule.allow) = (63, 31, 15, true);
        }
    }

    /// @dev A change with something in every field.
    function full() internal view returns (I.Change memory change) {
        change = open(2);
        change.profile.rules[0] = I.Rule({
            sender: agent(type(uint256).max),
            senderTypes: 3,
            intents: 5,
            allow: false,
            channels: 6,
            rate: 0x010203,
            ratePeriod: 0x04050607,
            totalRate: 0x08090a,
            totalRatePeriod: 0x0b0c0d0e,
            weekdays: 127,
            opens: 1439,
            closes: 1440,
            timeZone: "Europe/Oslo"
        });
        (change.profile.router, change.profile.acceptSelfDeclared) = ("https://router.example", true);
        change.profile.attesters = new address[](2);
        (change.profile.attesters[0], change.profile.attesters[1]) = (vm.addr(7), vm.addr(8));
        (change.blocks, change.unblocks) = (new I.Party[](3), new I.Party[](1));
        (change.blocks[0], change.blocks[1], change.blocks[2]) = (agent(11), agent(12), agent(13));
        change.unblocks[0] = agent(14);
    }

    function check(I.Party memory sender, uint8 intent, bytes memory proof) internal view returns (I.Decision memory) {
        return preferences.checkPermission(human(address(this)), sender, intent, proof);
    }
}
