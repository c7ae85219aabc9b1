// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {KeyProofGate} from "../../../contracts/gates/KeyProofGate.sol";

contract KeyProofGateTest is Test {
    /// @dev The key of the seed 0x0101…, and its proof for alice at this registry on chain 31337.
    address private constant REGISTRY = address(0x1234);
    bytes32 private constant KEY = 0x8a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c;
    bytes32 private constant R = 0x6b9d5a2a668d1452ddddc19c160196475199d2fe4b7671672b198015887cec16;
    bytes32 private constant S = 0x0c7215e7b979f21047223c3aa54c8efb620a36c2f358008de2ec4fb074e4d001;

    KeyProofGate private gate = new KeyProofGate();
    address private alice = makeAddr("alice");

    function test_aProofAdmitsOneOwnerAtOneRegistryAndIsCheckedOnce() public {
        vm.expectEmit();
        emit KeyProofGate.KeyProven(REGISTRY, KEY, alice);
        gate.prove(REGISTRY, KEY, alice, R, S);
        gate.prove(REGISTRY, KEY, alice, 0, 0);

        assertFalse(gate.admits(KEY, alice));
        vm.startPrank(REGISTRY);
        assertTrue(gate.admits(KEY, alice));
        assertFalse(gate.admits(KEY, address(this)));
    }

    function test_aProofIsForOneOwnerRegistryAndChain() public {
        vm.expectRevert(KeyProofGate.BadKeyProof.selector);
        gate.prove(REGISTRY, KEY, address(this), R, S);
        vm.expectRevert(KeyProofGate.BadKeyProof.selector);
        gate.prove(address(this), KEY, alice, R, S);
        vm.chainId(1);
        vm.expectRevert(KeyProofGate.BadKeyProof.selector);
        gate.prove(REGISTRY, KEY, alice, R, S);
    }
}
