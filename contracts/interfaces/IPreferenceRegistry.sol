// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

/// @title Contact rules: who may reach whom. No profile, or no matching rule, means blocked.
/// @dev Sets are bit masks. Sender types, from bit 0: AUTONOMOUS_AGENT, HUMAN_ASSISTED, AUTOMATED_SYSTEM, HYBRID_AGENT,
/// HUMAN_OPERATOR, UNKNOWN. Intents: INFORM, COLLECT, AUTHORIZE, ESCALATE, RESULT. Channels: inbox, webhook, SMS,
/// email. Days: Monday to Sunday. An empty set is refused, never read as "any".
interface IPreferenceRegistry {
    enum Kind {
        Any,
        Human,
        Agent
    }

    /// @notice A DID: a person's address, padded on the left, or an agent's pubkey. `Any` is for a rule's sender.
    struct Party {
        Kind kind;
        bytes32 id;
    }

    /// @notice The fields from `channels` on are conditions, which the caller applies. A zero count is no limit, and
    /// an empty `timeZone` no hours. `rate` is per sender, and `totalRate` for all together; periods are in seconds.
    /// The window runs from minute `opens` of each of `weekdays` to `closes`, on the next day if that is not later.
    struct Rule {
        Party sender;
        uint8 senderTypes;
        uint8 intents;
        bool allow;
        uint8 channels;
        uint24 rate;
        uint32 ratePeriod;
        uint24 totalRate;
        uint32 totalRatePeriod;
        uint8 weekdays;
        uint16 opens;
        uint16 closes;
        string timeZone;
    }

    struct Profile {
        string router;
        bool acceptSelfDeclared;
        address[] attesters;
        Rule[] rules;
    }

    enum Action {
        Keep,
        Set,
        Delete
    }

    /// @notice `profile` counts only for `Set`. The blocklist changes only by `blocks` and `unblocks`.
    struct Change {
        Party subject;
        Action action;
        Profile profile;
        Party[] blocks;
        Party[] unblocks;
    }

    enum Reason {
        NoProfile,
        Blocklisted,
        NoMatchingRule,
        BlockedByRule,
        AllowedByRule
    }

    /// @notice `ruleIndex` and `rule` are set where a rule decided. `senderType` is the one that counted.
    struct Decision {
        bool permitted;
        Reason reason;
        uint8 senderType;
        uint8 ruleIndex;
        Rule rule;
    }

    error NotController();
    error BadParty();
    error BadRule(uint256 index);
    error BadIntent();
    error OverLimit();
    error BadSignature();
    error DeadlinePassed();

    event Changed(Kind indexed kind, bytes32 indexed id, address indexed controller, Action action);

    /// @notice Changes the caller's own profile, or that of an agent whose live record it owns.
    function update(Change calldata change) external;

    /// @notice The same, signed by the controller as EIP-712 `Update` with its next nonce, and sent by anyone.
    function updateBySignature(Change calldata change, address controller, uint256 deadline, bytes calldata signature)
        external;

    /// @param entityProof Empty; or 0x00 and a self-declared type; or 0x01, a type, the attester, 8 bytes of expiry
    /// and the attester's signature of EIP-712 `EntityProof`. Any other format proves nothing.
    function checkPermission(Party calldata recipient, Party calldata sender, uint8 intent, bytes calldata entityProof)
        external
        view
        returns (Decision memory);

    function getProfile(Party calldata subject) external view returns (bool found, Profile memory profile);

    /// @notice Up to `limit` ids of one kind on the subject's blocklist, from `offset`.
    function getBlocked(Party calldata subject, Kind kind, uint256 offset, uint256 limit)
        external
        view
        returns (bytes32[] memory);

    function nonces(address controller) external view returns (uint256);
}
