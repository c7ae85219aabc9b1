// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Bytes} from "@openzeppelin/contracts/utils/Bytes.sol";
import {Test} from "forge-std/Test.sol";
import {Ed25519} from "../../../contracts/libraries/Ed25519.sol";

contract Ed25519Test is Test {
    address private constant MODEXP = address(5);
    uint256 private constant ORDER = 2 ** 252 + 27742317777372353535851937790883648493;

    /// @dev Key, r and s of "humreg", signed by noble. The keys have each sign of x, by each way to its square root.
    function signed() private pure returns (bytes32[3][4] memory) {
        return [
            [
                bytes32(0x8a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c),
                0x59c7d4a089a39e14a644f089265d977ff1c4ece2563ae4212f8ffe2e38fcdcde,
                0xab33a635ed498616dd55092b73503f7cadbd81959e8eba8c6d8a188d563cd40f
            ],
            [
                bytes32(0x8139770ea87d175f56a35466c34c7ecccb8d8a91b4ee37a25df60f5b8fc9b394),
                0xd27adf52b2b743736018c172479e2bbbc7ee921e5a07de32fdd20a1ce9c0ee13,
                0x82808a27fb573eb9e3b773377a0d398939ff60478fe05213cefe23474523830f
            ],
            [
                bytes32(0xca93ac1705187071d67b83c7ff0efe8108e8ec4530575d7726879333dbdabe7c),
                0x5a99adf739eb182cf88fb4f70994c29a01cb1a999b73a4a06b480af36c9f4fa8,
                0x1e3e899b0c36806b6d64b3503ec1fb71f94ad19771acd2c716a02e143d9bc301
            ],
            [
                bytes32(0x6e7a1cdd29b0b78fd13af4c5598feff4ef2a97166e3ca6f2e4fbfccd80505bf1),
                0xbead48ae84c9d15b64a66a12fa21341e6bdab3f4bf822b3a20d28452305c2623,
                0x011460ad227fed2437e4e326586fbf6cf3db54326e8af6303628ec99e772f500
            ]
        ];
    }

    function test_noblesSignaturesVerify() public view {
        for (uint256 i; i < 4; ++i) {
            bytes32[3] memory one = signed()[i];
            assertTrue(Ed25519.verify(one[0], one[1], one[2], "humreg"));
        }
    }

    function test_anotherMessageOrAnUnreducedSIsRefused() public view {
        bytes32[3] memory one = signed()[0];
        assertFalse(Ed25519.verify(one[0], one[1], one[2], "humreh"));
        bytes32 unreduced = Bytes.reverseBytes32(bytes32(uint256(Bytes.reverseBytes32(one[2])) + ORDER));
        assertFalse(Ed25519.verify(one[0], one[1], unreduced, "humreg"));
    }

    /// @dev With s = 0 and the identity as r, the equation holds for such a key whenever its order divides the hash.
    function test_keysOfSmallOrderSignNothing() public view {
        bytes32 identity = bytes32(uint256(1) << 248);
        assertFalse(Ed25519.verify(identity, identity, 0, ""));
        assertFalse(
            Ed25519.verify(0xecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f, identity, 0, "1")
        );
        assertFalse(Ed25519.verify(0, identity, 0, "10"));
        assertFalse(
            Ed25519.verify(0xc7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a, identity, 0, "1")
        );
    }

    /// @dev Nobody can sign for these keys, so their refusal shows in the work done. Decoding a key takes two modular
    /// powers, and checking the equation would take a third.
    function test_aKeyOffTheCurveIsRefusedOnceDecoded() public {
        vm.expectCall(MODEXP, "", 2);
        assertFalse(Ed25519.verify(Bytes.reverseBytes32(bytes32(uint256(2))), 0, 0, ""));
    }

    function test_aKeyThatIsNotReducedIsRefusedAtOnce() public {
        vm.expectCall(MODEXP, "", 0);
        assertFalse(Ed25519.verify(Bytes.reverseBytes32(bytes32(uint256(2 ** 255 - 19))), 0, 0, ""));
    }
}
