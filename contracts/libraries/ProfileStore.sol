// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Bytes} from "@openzeppelin/contracts/utils/Bytes.sol";
import {IPreferenceRegistry as I} from "../interfaces/IPreferenceRegistry.sol";

/// @title A profile, packed and kept as a contract's code, which costs a third of what storage does
library ProfileStore {
    /// @dev Returns the code that follows it. That starts with STOP, so calling it does nothing.
    bytes private constant CONSTRUCTOR = hex"600b5981380380925939f3";

    error NotStored();

    struct Reader {
        bytes data;
        uint256 next;
    }

    /// @dev Every length must fit a byte.
    function write(I.Profile calldata profile) internal returns (address pointer) {
        bytes memory code = abi.encodePacked(CONSTRUCTOR, hex"00", _text(profile.router), profile.acceptSelfDeclared);
        code = abi.encodePacked(code, uint8(profile.attesters.length), uint8(profile.rules.length));
        for (uint256 i; i < profile.attesters.length; ++i) {
            code = abi.encodePacked(code, profile.attesters[i]);
        }
        for (uint256 i; i < profile.rules.length; ++i) {
            code = abi.encodePacked(code, _pack(profile.rules[i]));
        }
        assembly ("memory-safe") {
            pointer := create(0, add(code, 32), mload(code))
        }
        if (pointer == address(0)) revert NotStored();
    }

    function read(address pointer) internal view returns (I.Profile memory profile) {
        Reader memory reader = Reader({data: pointer.code, next: 1});
        profile.router = _takeText(reader);
        profile.acceptSelfDeclared = _take(reader, 1) != 0;
        profile.attesters = new address[](_take(reader, 1));
        profile.rules = new I.Rule[](_take(reader, 1));
        for (uint256 i; i < profile.attesters.length; ++i) {
            profile.attesters[i] = address(uint160(_take(reader, 20)));
        }
        for (uint256 i; i < profile.rules.length; ++i) {
            _unpack(reader, profile.rules[i]);
        }
    }

    function _text(string calldata text) private pure returns (bytes memory) {
        return abi.encodePacked(uint8(bytes(text).length), text);
    }

    function _pack(I.Rule calldata rule) private pure returns (bytes memory packed) {
        packed = abi.encodePacked(rule.sender.kind, rule.senderTypes, rule.intents, rule.allow, rule.channels);
        packed = abi.encodePacked(packed, rule.rate, rule.ratePeriod, rule.totalRate, rule.totalRatePeriod);
        packed = abi.encodePacked(packed, rule.weekdays, rule.opens, rule.closes, _text(rule.timeZone));
        if (rule.sender.kind != I.Kind.Any) packed = abi.encodePacked(packed, rule.sender.id);
    }

    function _unpack(Reader memory reader, I.Rule memory rule) private pure {
        rule.sender.kind = I.Kind(_take(reader, 1));
        rule.senderTypes = uint8(_take(reader, 1));
        rule.intents = uint8(_take(reader, 1));
        rule.allow = _take(reader, 1) != 0;
        rule.channels = uint8(_take(reader, 1));
        rule.rate = uint24(_take(reader, 3));
        rule.ratePeriod = uint32(_take(reader, 4));
        rule.totalRate = uint24(_take(reader, 3));
        rule.totalRatePeriod = uint32(_take(reader, 4));
        rule.weekdays = uint8(_take(reader, 1));
        rule.opens = uint16(_take(reader, 2));
        rule.closes = uint16(_take(reader, 2));
        rule.timeZone = _takeText(reader);
        if (rule.sender.kind != I.Kind.Any) rule.sender.id = bytes32(_take(reader, 32));
    }

    function _take(Reader memory reader, uint256 size) private pure returns (uint256 value) {
        (bytes memory data, uint256 start) = (reader.data, reader.next);
        reader.next += size;
        assembly ("memory-safe") {
            value := shr(sub(256, mul(size, 8)), mload(add(add(data, 32), start)))
        }
    }

    function _takeText(Reader memory reader) private pure returns (string memory) {
        uint256 length = _take(reader, 1);
        reader.next += length;
        return string(Bytes.slice(reader.data, reader.next - length, reader.next));
    }
}
