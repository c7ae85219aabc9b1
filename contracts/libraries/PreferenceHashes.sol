// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {IPreferenceRegistry as I} from "../interfaces/IPreferenceRegistry.sol";

/// @title The EIP-712 struct hashes of the preference registry
library PreferenceHashes {
    string private constant PARTY = "Party(uint8 kind,bytes32 id)";
    string private constant PROFILE = "Profile(string router,bool acceptSelfDeclared,address[] attesters,Rule[] rules)";
    string private constant RULE = "Rule(Party sender,uint8 senderTypes,uint8 intents,bool allow,uint8 channels,"
        "uint24 rate,uint32 ratePeriod,uint24 totalRate,uint32 totalRatePeriod,"
        "uint8 weekdays,uint16 opens,uint16 closes,string timeZone)";
    string private constant UPDATE = "Update(address controller,Party subject,uint8 action,Profile profile,"
        "Party[] blocks,Party[] unblocks,uint256 nonce,uint256 deadline)";
    string private constant ENTITY_PROOF =
        "EntityProof(address attester,Party subject,uint8 senderType,uint64 validUntil)";

    function ofUpdate(I.Change calldata change, address controller, uint256 nonce, uint256 deadline)
        internal
        pure
        returns (bytes32)
    {
        bytes memory head = abi.encode(
            keccak256(abi.encodePacked(UPDATE, PARTY, PROFILE, RULE)), controller, _party(change.subject), change.action
        );
        bytes memory body = abi.encode(_profile(change.profile), _parties(change.blocks), _parties(change.unblocks));
        return keccak256(bytes.concat(head, body, abi.encode(nonce, deadline)));
    }

    function ofEntityProof(address attester, I.Party calldata subject, uint8 senderType, uint64 validUntil)
        internal
        pure
        returns (bytes32)
    {
        return keccak256(
            abi.encode(
                keccak256(abi.encodePacked(ENTITY_PROOF, PARTY)), attester, _party(subject), senderType, validUntil
            )
        );
    }

    function _party(I.Party calldata party) private pure returns (bytes32) {
        return keccak256(abi.encode(keccak256(bytes(PARTY)), party));
    }

    function _parties(I.Party[] calldata parties) private pure returns (bytes32) {
        bytes32[] memory hashes = new bytes32[](parties.length);
        for (uint256 i; i < parties.length; ++i) {
            hashes[i] = _party(parties[i]);
        }
        return keccak256(abi.encodePacked(hashes));
    }

    function _profile(I.Profile calldata profile) private pure returns (bytes32) {
        bytes32[] memory rules = new bytes32[](profile.rules.length);
        for (uint256 i; i < rules.length; ++i) {
            rules[i] = _rule(profile.rules[i]);
        }
        bytes memory head = abi.encode(
            keccak256(abi.encodePacked(PROFILE, PARTY, RULE)),
            keccak256(bytes(profile.router)),
            profile.acceptSelfDeclared
        );
        return keccak256(
            bytes.concat(head, keccak256(abi.encodePacked(profile.attesters)), keccak256(abi.encodePacked(rules)))
        );
    }

    function _rule(I.Rule calldata rule) private pure returns (bytes32) {
        bytes memory fields = abi.encode(keccak256(abi.encodePacked(RULE, PARTY)), _party(rule.sender));
        fields = bytes.concat(fields, abi.encode(rule.senderTypes, rule.intents, rule.allow, rule.channels));
        fields = bytes.concat(fields, abi.encode(rule.rate, rule.ratePeriod, rule.totalRate, rule.totalRatePeriod));
        fields = bytes.concat(fields, abi.encode(rule.weekdays, rule.opens, rule.closes));
        return keccak256(bytes.concat(fields, keccak256(bytes(rule.timeZone))));
    }
}
