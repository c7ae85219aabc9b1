// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {StakeGate} from "../../../contracts/gates/StakeGate.sol";
import {IToolAttestations} from "../../../contracts/interfaces/IToolAttestations.sol";
import {ToolAttestations} from "../../../contracts/ToolAttestations.sol";
import {Symbolic} from "./Symbolic.sol";

/// @dev One inductive step for each function that writes. Under any terms and from any storage, one stake changes at
/// most, and the gate's balance moves by exactly what that stake and the burned total do.
contract StakeProofs is Symbolic {
    /// @dev Alice is the staker, and Bob stands for every other.
    struct Step {
        World world;
        uint256 minimum;
        uint32 unbondingDelay;
        uint16 rewardBps;
        address arbiter;
    }

    struct Before {
        StakeGate.Stake own;
        StakeGate.Stake other;
        uint256 burned;
        uint256[4] balances;
    }

    struct Story {
        IToolAttestations.ToolCall call;
        bytes32 salt;
        bytes32 contentHash;
        Signature signature;
    }

    ToolAttestations private attestations = new ToolAttestations();
    StakeGate private gate;

    function check_stake(Step memory step, uint192 amount) public {
        Before memory was = begin(step, ALICE);
        succeed(step.world, abi.encodeCall(StakeGate.stake, (amount)));

        assert(gate.totalBurned() == was.burned);
        finish(was, amount, address(0), 0);
    }

    function check_unbond(Step memory step) public {
        Before memory was = begin(step, ALICE);
        succeed(step.world, abi.encodeCall(StakeGate.unbond, ()));

        StakeGate.Stake memory own = stakeOf(ALICE);
        assert(and(own.amount == was.own.amount, own.unlocksAt == uint256(step.world.time) + step.unbondingDelay));
        finish(was, 0, address(0), 0);
    }

    function check_withdraw(Step memory step, uint8 choice) public {
        Before memory was = begin(step, ALICE);
        address recipient = pick(choice, ALICE, BOB, vault);
        succeed(step.world, abi.encodeCall(StakeGate.withdraw, (recipient)));

        assert(and(was.own.unlocksAt != 0, step.world.time >= was.own.unlocksAt));
        finish(was, 0, recipient, was.own.amount);
    }

    function check_slashByArbiter(Step memory step) public {
        Before memory was = begin(step, CAROL);
        succeed(step.world, abi.encodeCall(StakeGate.slashByArbiter, (ALICE)));

        assert(step.arbiter == CAROL);
        finish(was, 0, address(0), 0);
    }

    function check_slash(Step memory step, Story memory first, Story memory second, bool sameSigner) public {
        (first.call.signer, second.call.signer) = (ALICE, sameSigner ? ALICE : BOB);
        Before memory was = begin(step, CAROL);
        // One function checks both stories, so one in every strength is enough, and takes a third of the paths.
        vm.assume(!isOnChain(second));
        bool justified = and(and(isAttested(first), isAttested(second)), first.contentHash != second.contentHash);
        justified = and(justified, and(sameSigner, first.call.callId == second.call.callId));
        justified = and(justified, first.call.conversation == second.call.conversation);
        succeed(step.world, abi.encodeCall(StakeGate.slash, (evidenceOf(first), evidenceOf(second))));

        assert(and(justified, and(first.call.conversation != keccak256(""), step.rewardBps <= 5000)));
        unchecked {
            finish(was, 0, CAROL, uint256(was.own.amount) * step.rewardBps / 10_000);
        }
    }

    function begin(Step memory step, address sender) private returns (Before memory was) {
        if (!step.world.native) asset = address(token);
        gate = new StakeGate(
            StakeGate.Terms({
                token: asset,
                minimum: step.minimum,
                unbondingDelay: step.unbondingDelay,
                rewardBps: step.rewardBps,
                arbiter: step.arbiter,
                attestations: attestations
            })
        );
        (vault, caller) = (address(gate), sender);
        enter(step.world);
        vm.setArbitraryStorage(address(attestations));
        (was.own, was.other, was.burned) = (stakeOf(ALICE), stakeOf(BOB), gate.totalBurned());
        was.balances = balances();
    }

    function finish(Before memory was, uint256 taken, address recipient, uint256 given) private view {
        (StakeGate.Stake memory other, uint256 burned) = (stakeOf(BOB), gate.totalBurned());
        bool kept = and(other.amount == was.other.amount, other.unlocksAt == was.other.unlocksAt);
        unchecked {
            kept = and(kept, stakeOf(ALICE).amount + (burned - was.burned) + given == was.own.amount + taken);
        }
        assert(and(and(kept, burned >= was.burned), moved(was.balances, taken, recipient, given)));
    }

    function stakeOf(address staker) private view returns (StakeGate.Stake memory own) {
        (own.amount, own.unlocksAt) = gate.stakeOf(staker);
    }

    /// @dev The Merkle proof is empty, so a batch is of one call.
    function evidenceOf(Story memory story) private pure returns (StakeGate.Evidence memory evidence) {
        (evidence.call, evidence.salt, evidence.contentHash) = (story.call, story.salt, story.contentHash);
        evidence.signature = packed(story.signature);
    }

    function isOnChain(Story memory story) private view returns (bool) {
        IToolAttestations.ToolCall memory call = story.call;
        bytes32 digest = attestations.digestOf(call);
        bytes32 recorded = attestations.recordOf(ALICE, keccak256(abi.encode(call.conversation, call.callId))).digest;
        return or(recorded == digest, attestations.anchoredAt(ALICE, digest) != 0);
    }

    function isAttested(Story memory story) private view returns (bool) {
        bool signed = signerOf(attestations.digestOf(story.call), story.signature) == ALICE;
        bool opened = story.call.resultHash == keccak256(abi.encode(story.salt, story.contentHash));
        return and(opened, or(signed, isOnChain(story)));
    }
}
