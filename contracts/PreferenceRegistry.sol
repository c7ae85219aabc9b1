// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {EnumerableSet} from "@openzeppelin/contracts/utils/structs/EnumerableSet.sol";
import {IHumdRegistry} from "./interfaces/IHumdRegistry.sol";
import {IPreferenceRegistry} from "./interfaces/IPreferenceRegistry.sol";
import {PreferenceHashes} from "./libraries/PreferenceHashes.sol";
import {ProfileStore} from "./libraries/ProfileStore.sol";
import {Signatures} from "./libraries/Signatures.sol";

/// @title The preference registry
/// @notice It has no admin and holds no funds.
contract PreferenceRegistry is IPreferenceRegistry, EIP712("humreg PreferenceRegistry", "1") {
    using EnumerableSet for EnumerableSet.Bytes32Set;

    struct Account {
        address profile;
        mapping(Kind => EnumerableSet.Bytes32Set) blocked;
    }

    uint8 private constant UNKNOWN = 5;
    uint256 private constant INTENTS = 5;
    uint256 private constant MAX_RULES = 64;
    uint256 private constant MAX_ATTESTERS = 16;
    uint256 private constant MAX_ROUTER_BYTES = 255;
    uint256 private constant MAX_ZONE_BYTES = 64;
    uint256 private constant MINUTES_PER_DAY = 1440;

    IHumdRegistry public immutable REGISTRY;

    /// @dev Keyed by the controller too, so an old owner's rules stop applying at a transfer.
    mapping(Kind => mapping(bytes32 id => mapping(address controller => Account))) private _accounts;

    /// @inheritdoc IPreferenceRegistry
    mapping(address controller => uint256) public nonces;

    constructor(IHumdRegistry registry) {
        REGISTRY = registry;
    }

    /// @inheritdoc IPreferenceRegistry
    function update(Change calldata change) external {
        _update(change, msg.sender);
    }

    /// @inheritdoc IPreferenceRegistry
    function updateBySignature(Change calldata change, address controller, uint256 deadline, bytes calldata signature)
        external
    {
        if (block.timestamp > deadline) revert DeadlinePassed();
        bytes32 digest = _hashTypedDataV4(PreferenceHashes.ofUpdate(change, controller, nonces[controller], deadline));
        if (!Signatures.isValid(controller, digest, signature)) revert BadSignature();

        _update(change, controller);
    }

    /// @inheritdoc IPreferenceRegistry
    function checkPermission(Party calldata recipient, Party calldata sender, uint8 intent, bytes calldata entityProof)
        external
        view
        returns (Decision memory decision)
    {
        if (intent >= INTENTS) revert BadIntent();
        _requireDid(sender);
        decision.senderType = UNKNOWN;
        Account storage account = _accountOf(recipient);
        if (account.profile == address(0)) return decision;

        decision.reason = Reason.Blocklisted;
        if (account.blocked[sender.kind].contains(sender.id)) return decision;

        Profile memory profile = ProfileStore.read(account.profile);
        decision.senderType = _typeOf(sender, entityProof, profile);
        decision.reason = Reason.NoMatchingRule;
        for (uint8 i; i < profile.rules.length; ++i) {
            Rule memory rule = profile.rules[i];
            if (!_matches(rule, sender, decision.senderType, intent)) continue;
            (decision.permitted, decision.ruleIndex, decision.rule) = (rule.allow, i, rule);
            decision.reason = rule.allow ? Reason.AllowedByRule : Reason.BlockedByRule;
            break;
        }
    }

    /// @inheritdoc IPreferenceRegistry
    function getProfile(Party calldata subject) external view returns (bool found, Profile memory profile) {
        address pointer = _accountOf(subject).profile;
        if (pointer != address(0)) return (true, ProfileStore.read(pointer));
    }

    /// @inheritdoc IPreferenceRegistry
    function getBlocked(Party calldata subject, Kind kind, uint256 offset, uint256 limit)
        external
        view
        returns (bytes32[] memory)
    {
        return _accountOf(subject).blocked[kind].values(offset, offset + limit);
    }

    function _update(Change calldata change, address controller) private {
        if (controller != _controllerOf(change.subject)) revert NotController();
        if (change.action == Action.Set) _requireValid(change.profile);

        // A direct change uses up a nonce too, so that an older signed one can't undo it.
        ++nonces[controller];
        Account storage account = _accounts[change.subject.kind][change.subject.id][controller];
        if (change.action == Action.Set) account.profile = ProfileStore.write(change.profile);
        if (change.action == Action.Delete) delete account.profile;
        for (uint256 i; i < change.unblocks.length; ++i) {
            account.blocked[change.unblocks[i].kind].remove(change.unblocks[i].id);
        }
        for (uint256 i; i < change.blocks.length; ++i) {
            _requireDid(change.blocks[i]);
            account.blocked[change.blocks[i].kind].add(change.blocks[i].id);
        }

        emit Changed(change.subject.kind, change.subject.id, controller, change.action);
    }

    /// @dev An agent without a live record has no controller, and so no profile.
    function _controllerOf(Party calldata subject) private view returns (address) {
        _requireDid(subject);
        return subject.kind == Kind.Human ? address(uint160(uint256(subject.id))) : REGISTRY.get(subject.id).owner;
    }

    function _accountOf(Party calldata subject) private view returns (Account storage) {
        return _accounts[subject.kind][subject.id][_controllerOf(subject)];
    }

    function _typeOf(Party calldata sender, bytes calldata proof, Profile memory profile) private view returns (uint8) {
        if (proof.length < 2 || uint8(proof[0]) > 1 || uint8(proof[1]) > UNKNOWN) return UNKNOWN;
        if (profile.acceptSelfDeclared) return uint8(proof[1]);
        if (proof[0] != 0x01 || proof.length < 30) return UNKNOWN;

        address attester = address(bytes20(proof[2:22]));
        uint64 validUntil = uint64(bytes8(proof[22:30]));
        if (block.timestamp > validUntil || !_trusts(profile, attester)) return UNKNOWN;
        bytes32 digest = _hashTypedDataV4(PreferenceHashes.ofEntityProof(attester, sender, uint8(proof[1]), validUntil));
        return Signatures.isValid(attester, digest, proof[30:]) ? uint8(proof[1]) : UNKNOWN;
    }

    function _trusts(Profile memory profile, address attester) private pure returns (bool) {
        for (uint256 i; i < profile.attesters.length; ++i) {
            if (profile.attesters[i] == attester) return true;
        }
        return false;
    }

    function _matches(Rule memory rule, Party calldata sender, uint8 senderType, uint8 intent)
        private
        pure
        returns (bool)
    {
        if (rule.sender.kind != Kind.Any && (rule.sender.kind != sender.kind || rule.sender.id != sender.id)) {
            return false;
        }
        return (rule.senderTypes >> senderType) & (rule.intents >> intent) & 1 == 1;
    }

    /// @dev One person has one id, so that stray high bits can't slip past a blocklist.
    function _requireDid(Party calldata party) private pure {
        if (party.kind == Kind.Any || (party.kind == Kind.Human && party.id >> 160 != 0)) revert BadParty();
    }

    function _requireValid(Profile calldata profile) private pure {
        if (profile.rules.length > MAX_RULES || profile.attesters.length > MAX_ATTESTERS) revert OverLimit();
        if (bytes(profile.router).length > MAX_ROUTER_BYTES) revert OverLimit();
        for (uint256 i; i < profile.rules.length; ++i) {
            Rule calldata rule = profile.rules[i];
            if (rule.sender.kind != Kind.Any) _requireDid(rule.sender);
            else if (rule.sender.id != 0) revert BadRule(i);
            if (!_isSet(rule.senderTypes, UNKNOWN + 1) || !_isSet(rule.intents, INTENTS) || !_hasValidConditions(rule)) revert BadRule(i);
        }
    }

    function _hasValidConditions(Rule calldata rule) private pure returns (bool) {
        if (!_isSet(rule.channels, 4)) return false;
        if ((rule.rate == 0) != (rule.ratePeriod == 0) || (rule.totalRate == 0) != (rule.totalRatePeriod == 0)) {
            return false;
        }
        uint256 zoneLength = bytes(rule.timeZone).length;
        if (zoneLength == 0) return rule.weekdays == 0 && rule.opens == 0 && rule.closes == 0;
        return zoneLength <= MAX_ZONE_BYTES && _isSet(rule.weekdays, 7) && rule.opens < MINUTES_PER_DAY
            && rule.closes <= MINUTES_PER_DAY;
    }

    function _isSet(uint8 mask, uint256 size) private pure returns (bool) {
        return mask != 0 && mask >> size == 0;
    }
}
