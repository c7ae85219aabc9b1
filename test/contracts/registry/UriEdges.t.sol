// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Test} from "forge-std/Test.sol";
import {HumdRegistry} from "../../../contracts/HumdRegistry.sol";
import {plainURI} from "../mocks/PlainCid.sol";

contract UriEdgesTest is Test {
    HumdRegistry private registry = new HumdRegistry();

    function test_everyByteAtTheEdgesOfACidReadsBack() public {
        uint8[7] memory positions = [0, 13, 14, 15, 33, 34, 65];
        for (uint256 i; i < positions.length; ++i) {
            bytes memory uri = plainURI(keccak256(abi.encode(i)));
            for (uint256 value; value < 256; ++value) {
                uri[positions[i]] = bytes32(value)[31];
                registry.advertise(0, 0, string(uri));
                assertEq(bytes(registry.get(0).manifestURI), uri);
            }
        }
    }
}
