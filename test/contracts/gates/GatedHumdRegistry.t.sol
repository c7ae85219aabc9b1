// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {HumdRegistryExtensionConformance} from "../../../contracts/conformance/HumdRegistryExtensionConformance.sol";
import {GatedHumdRegistry} from "../../../contracts/GatedHumdRegistry.sol";
import {AllowlistGate} from "../../../contracts/gates/AllowlistGate.sol";
import {KeyProofGate} from "../../../contracts/gates/KeyProofGate.sol";
import {StakeGate} from "../../../contracts/gates/StakeGate.sol";
import {IGate} from "../../../contracts/interfaces/IGate.sol";
import {IHumdRegistry} from "../../../contracts/interfaces/IHumdRegistry.sol";

/// @dev The conformance suite, for each combination of our gates below.
abstract contract GatedConformance is HumdRegistryExtensionConformance {
    /// @dev The key proofs below are signed for this address.
    address private constant AT = address(0x1234);

    AllowlistGate internal allowlist;
    StakeGate private stakeGate;
    KeyProofGate private keyProofGate;
    IGate[] private gates;

    function chosen() internal pure virtual returns (bool withAllowlist, bool withStake, bool withKeyProof);

    function deployRegistry() internal override returns (IHumdRegistry) {
        StakeGate.Terms memory terms;
        (terms.minimum, terms.unbondingDelay) = (1, 1);
        allowlist = AllowlistGate(deployCode("AllowlistGate.sol:AllowlistGate", abi.encode(this)));
        stakeGate = StakeGate(deployCode("StakeGate.sol:StakeGate", abi.encode(terms)));
        keyProofGate = KeyProofGate(deployCode("KeyProofGate.sol:KeyProofGate"));
        (bool withAllowlist, bool withStake, bool withKeyProof) = chosen();
        if (withAllowlist) gates.push(allowlist);
        if (withStake) gates.push(stakeGate);
        if (withKeyProof) gates.push(keyProofGate);
        deployCodeTo("GatedHumdRegistry.sol:GatedHumdRegistry", abi.encode(gates), AT);
        return IHumdRegistry(AT);
    }

    /// @dev The keys of the seeds 0x0101… and 0x0202….
    function keyOf(uint256 seed) internal pure override returns (bytes32) {
        bytes32[2] memory keys = [
            bytes32(0x8a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c),
            0x8139770ea87d175f56a35466c34c7ecccb8d8a91b4ee37a25df60f5b8fc9b394
        ];
        return keys[seed % 2];
    }

    function admit(bytes32 pubkey, address owner) internal override {
        (bool withAllowlist, bool withStake, bool withKeyProof) = chosen();
        if (withAllowlist) setAllowed(owner, true);
        if (withStake) {
            hoax(owner);
            stakeGate.stake{value: 1}(1);
        }
        if (!withKeyProof) return;
        bytes32[8] memory halves = [
            bytes32(0x6b9d5a2a668d1452ddddc19c160196475199d2fe4b7671672b198015887cec16),
            0x0c7215e7b979f21047223c3aa54c8efb620a36c2f358008de2ec4fb074e4d001,
            0x5385e485003c04f02cc674db73b087eb2ff83e2515718716bf247074e4580fc6,
            0x9b8ec99b305937bd98b2e9487e13a20ff183543b499461a254aca163adeefe00,
            0x2f0953ff1353d1df8e750516817f6c2f572dc99626bfe33c66925fee89944253,
            0x5464abc476906601f16801b1850dcbca3f46ac0f118e4ce496667bfa4240830f,
            0x5ab22f057206c69a9555326a4e59da106be8eefeacb92d8d3211f7b49776f464,
            0xc74c8a02c518359391fba09716cac3ca30289a07d4f2c91b1dc57f60ab5c590a
        ];
        uint256 first = (pubkey == keyOf(0) ? 0 : 4) + (owner == alice ? 0 : 2);
        keyProofGate.prove(AT, pubkey, owner, halves[first], halves[first + 1]);
    }

    function setAllowed(address owner, bool allowed) internal {
        address[] memory owners = new address[](1);
        owners[0] = owner;
        allowlist.setAllowed(owners, allowed);
    }

    function test_whoIsNotAdmittedNeitherAdvertisesNorReceives() public {
        bytes32 humdId = keyOf(0);
        vm.expectPartialRevert(GatedHumdRegistry.NotAdmitted.selector);
        vm.prank(bob);
        registry.advertise(humdId, 0, "");

        advertiseAs(alice, humdId, "hash", "uri");
        vm.prank(alice);
        extension().proposeTransfer(humdId, bob);
        vm.expectPartialRevert(GatedHumdRegistry.NotAdmitted.selector);
        vm.prank(bob);
        extension().acceptTransfer(humdId);
    }
}

contract AllowlistConformance is GatedConformance {
    function chosen() internal pure override returns (bool, bool, bool) {
        return (true, false, false);
    }

    function test_aRecordThatIsNoLongerAdmittedIsAbsentEverywhereAndStaysReserved() public {
        advertiseAs(alice, keyOf(0), "hash", "uri");
        setAllowed(alice, false);
        assertAbsent(keyOf(0));
        assertEq(rawCall(0x52e84c43, keyOf(0)), abi.encode(0, 0, 0, "", 0));
        assertEq(extension().list(0, 1).length, 0);
        assertEq(extension().ownerOf(keyOf(0)), alice);

        setAllowed(alice, true);
        assertRecord(keyOf(0), alice, "hash", "uri");
    }

    function test_aGateThatFailsIsNotTakenForANo() public {
        advertiseAs(alice, keyOf(0), "hash", "uri");
        vm.etch(address(allowlist), hex"5f5ffd");
        vm.expectRevert();
        registry.exists(keyOf(0));
    }
}

contract StakeConformance is GatedConformance {
    function chosen() internal pure override returns (bool, bool, bool) {
        return (false, true, false);
    }
}

contract AllowlistStakeConformance is GatedConformance {
    function chosen() internal pure override returns (bool, bool, bool) {
        return (true, true, false);
    }
}

/// forge-config: default.fuzz.runs = 16
contract KeyProofConformance is GatedConformance {
    function chosen() internal pure override returns (bool, bool, bool) {
        return (false, false, true);
    }
}

/// forge-config: default.fuzz.runs = 16
contract AllowlistKeyProofConformance is GatedConformance {
    function chosen() internal pure override returns (bool, bool, bool) {
        return (true, false, true);
    }
}

/// forge-config: default.fuzz.runs = 16
contract StakeKeyProofConformance is GatedConformance {
    function chosen() internal pure override returns (bool, bool, bool) {
        return (false, true, true);
    }
}

/// forge-config: default.fuzz.runs = 16
contract AllowlistStakeKeyProofConformance is GatedConformance {
    function chosen() internal pure override returns (bool, bool, bool) {
        return (true, true, true);
    }
}
