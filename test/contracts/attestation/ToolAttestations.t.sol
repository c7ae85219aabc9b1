// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";
import {Test} from "forge-std/Test.sol";
import {IToolAttestations as I} from "../../../contracts/interfaces/IToolAttestations.sol";
import {ToolAttestations} from "../../../contracts/ToolAttestations.sol";
import {Wallet1271} from "../mocks/Wallet1271.sol";
import {Signing} from "../Signing.sol";

contract ToolAttestationsTest is Signing {
    struct Plain {
        address signer;
        bytes32 humdId;
        string conversation;
        string callId;
        string tool;
        bytes32 argsHash;
        bytes32 resultHash;
    }

    ToolAttestations private attestations = new ToolAttestations();
    address private signer = vm.addr(1);

    function sign(uint256 key, I.ToolCall memory call) private view returns (bytes memory) {
        return sign(key, attestations.digestOf(call));
    }

    function testFuzz_theDigestIsEip712(I.ToolCall memory call) public view {
        (call.conversation, call.callId, call.tool) = (keccak256("chat"), keccak256("1"), keccak256("add"));
        Plain memory plain = Plain({
            signer: call.signer,
            humdId: call.humdId,
            conversation: "chat",
            callId: "1",
            tool: "add",
            argsHash: call.argsHash,
            resultHash: call.resultHash
        });
        string memory types = "ToolCall(address signer,bytes32 humdId,string conversation,string callId,string tool,"
            "bytes32 argsHash,bytes32 resultHash)";
        assertEq(
            attestations.digestOf(call),
            typedDigest("humreg ToolAttestations", address(attestations), types, abi.encode(plain))
        );
    }

    function testFuzz_everyWriteIsDatedAnnouncedAndMadeOnce(I.ToolCall memory call) public {
        call.signer = address(this);
        bytes32 key = keccak256(abi.encode(call.conversation, call.callId));
        vm.roll(7);
        vm.warp(8);
        vm.expectEmit();
        emit I.Recorded(address(this), key, call);
        attestations.record(call, "");
        vm.expectEmit();
        emit I.Anchored(address(this), "root");
        attestations.anchor("root");
        vm.warp(9);
        vm.expectEmit();
        emit I.Revoked(address(this), key);
        attestations.revoke(key);
        assertEq(
            abi.encode(attestations.recordOf(address(this), key)), abi.encode(attestations.digestOf(call), 8, 7, 9)
        );

        vm.expectRevert(I.AlreadyAnchored.selector);
        attestations.anchor("root");
        vm.expectRevert(I.CallRevoked.selector);
        attestations.revoke(key);
        call.callId = ~call.callId;
        attestations.revoke(keccak256(abi.encode(call.conversation, call.callId)));
        vm.expectRevert(I.CallRevoked.selector);
        attestations.record(call, "");
    }

    function test_nobodySignsForZeroOrForAPrecompileThatEchoes() public view {
        I.ToolCall memory call;
        assertFalse(attestations.verifySigned(call, ""));
        call.signer = address(4);
        assertFalse(attestations.verifySigned(call, ""));
    }

    function testFuzz_aRelayedRecordIsKeptAndNeverOverwritten(I.ToolCall memory call) public {
        call.signer = signer;
        attestations.record(call, sign(1, call));
        assertTrue(attestations.verifyRecorded(call));

        call.resultHash = ~call.resultHash;
        assertFalse(attestations.verifyRecorded(call));
        vm.expectRevert(I.AlreadyRecorded.selector);
        vm.prank(signer);
        attestations.record(call, "");
    }

    function testFuzz_nobodyTakesOrRevokesAnothersCall(I.ToolCall memory call) public {
        call.signer = address(this);
        attestations.record(call, "");
        attestations.revoke(keccak256(abi.encode(call.conversation, call.callId)));

        call.signer = signer;
        bytes memory forged = sign(2, call);
        vm.expectRevert(I.BadSignature.selector);
        attestations.record(call, forged);
        attestations.record(call, sign(1, call));
        assertTrue(attestations.verifyRecorded(call));
    }

    function testFuzz_aSignatureIsForOneChainAndContract(I.ToolCall memory call) public {
        call.signer = signer;
        bytes memory signature = sign(1, call);
        assertTrue(attestations.verifySigned(call, signature));
        assertFalse(new ToolAttestations().verifySigned(call, signature));
        vm.chainId(1);
        assertFalse(attestations.verifySigned(call, signature));
    }

    function testFuzz_aRevokedCallFailsInEveryStrength(I.ToolCall memory call, bytes32 sibling) public {
        call.signer = signer;
        bytes32[] memory proof = new bytes32[](1);
        proof[0] = sibling;
        bytes32 root = Hashes.commutativeKeccak256(attestations.digestOf(call), sibling);
        attestations.anchor(root);
        assertFalse(attestations.verifyAnchored(call, proof), "a stranger's anchor");

        vm.startPrank(signer);
        attestations.anchor(root);
        attestations.record(call, "");
        assertTrue(attestations.verifyAnchored(call, proof));
        attestations.revoke(keccak256(abi.encode(call.conversation, call.callId)));
        assertFalse(attestations.verifyAnchored(call, proof));
        assertFalse(attestations.verifyRecorded(call));
        assertFalse(attestations.verifySigned(call, sign(1, call)));
    }

    function testFuzz_aRecordContradictsEveryOtherStoryOfItsCall(I.ToolCall memory call) public {
        call.signer = signer;
        I.ToolCall memory other = abi.decode(abi.encode(call), (I.ToolCall));
        other.resultHash = ~call.resultHash;
        bytes32[] memory proof;
        vm.startPrank(signer);
        attestations.anchor(attestations.digestOf(call));
        attestations.anchor(attestations.digestOf(other));
        assertTrue(attestations.verifySigned(other, sign(1, other)));
        assertTrue(attestations.verifyAnchored(other, proof));

        attestations.record(call, "");
        assertFalse(attestations.verifySigned(other, sign(1, other)));
        assertFalse(attestations.verifyAnchored(other, proof));
        assertTrue(attestations.verifySigned(call, sign(1, call)));
        assertTrue(attestations.verifyAnchored(call, proof));
    }

    function testFuzz_walletsAndDelegatedAccountsSign(I.ToolCall memory call) public {
        Wallet1271 wallet = new Wallet1271(signer);
        call.signer = address(wallet);
        assertTrue(attestations.verifySigned(call, sign(1, call)));
        assertFalse(attestations.verifySigned(call, sign(2, call)));

        // An account with code that refuses everything still speaks through its key.
        vm.etch(signer, address(wallet).code);
        call.signer = signer;
        assertTrue(attestations.verifySigned(call, sign(1, call)));
    }
}

/// @dev Tries every write again and again, and notes the first that took effect.
contract AttestationsHandler is Test {
    ToolAttestations public attestations = new ToolAttestations();
    mapping(bytes32 callKey => I.Record) private _first;
    mapping(bytes32 root => uint256) private _anchored;

    function act(uint8 id, uint8 action, bytes32 resultHash) external {
        skip(1);
        I.ToolCall memory call;
        (call.signer, call.callId, call.resultHash) = (address(this), bytes32(uint256(id % 8)), resultHash);
        bytes32 key = keccak256(abi.encode(0, id % 8));
        I.Record storage first = _first[key];
        if (action % 3 == 0) {
            try attestations.record(call, "") {
                assertEq(first.revokedAt, 0);
                if (first.digest == 0) first.digest = attestations.digestOf(call);
            } catch {}
        } else if (action % 3 == 1) {
            try attestations.revoke(key) {} catch {}
            if (first.revokedAt == 0) first.revokedAt = uint64(vm.getBlockTimestamp());
        } else {
            try attestations.anchor(key) {} catch {}
            if (_anchored[key] == 0) _anchored[key] = vm.getBlockTimestamp();
        }
    }

    function check(bytes32 key) external view {
        assertEq(attestations.recordOf(address(this), key).digest, _first[key].digest);
        assertEq(attestations.recordOf(address(this), key).revokedAt, _first[key].revokedAt);
        assertEq(attestations.anchoredAt(address(this), key), _anchored[key]);
    }
}

contract AttestationsInvariants is Test {
    AttestationsHandler private handler;

    function setUp() public {
        handler = new AttestationsHandler();
        targetContract(address(handler));
    }

    /// forge-config: default.invariant.runs = 16
    function invariant_theFirstWriteStands() public view {
        for (uint256 id; id < 8; ++id) {
            handler.check(keccak256(abi.encode(0, id)));
        }
    }
}
