// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {CommonBase} from "forge-std/Base.sol";
import {SilentToken} from "../mocks/Tokens.sol";

/// @dev Halmos runs each `check_` function for all values of its arguments. forge only compiles them.
abstract contract Symbolic is CommonBase {
    /// @dev When the call is made, in which asset, with what value, and how many coins each account has.
    struct World {
        bool native;
        uint40 time;
        uint112 value;
        uint120[4] coins;
    }

    struct Signature {
        bytes32 r;
        bytes32 s;
        uint8 v;
    }

    // The contracts only compare accounts, so a few stand for all. Symbolic ones make the paths too many.
    address internal constant ALICE = address(0xa11ce);
    address internal constant BOB = address(0xb0b00);
    address internal constant CAROL = address(0xca201);

    SilentToken internal token = new SilentToken();
    /// @dev The contract whose books are proved.
    address internal vault;
    address internal asset;
    address internal caller;

    function enter(World memory world) internal {
        vm.setArbitraryStorage(vault);
        vm.setArbitraryStorage(address(token));
        vm.warp(world.time);
        for (uint256 i; i < 4; ++i) {
            vm.deal(accounts()[i], world.coins[i]);
        }
    }

    function accounts() private view returns (address[4] memory) {
        return [vault, ALICE, BOB, CAROL];
    }

    function pick(uint8 choice, address first, address second, address third) internal pure returns (address) {
        if (choice == 0) return first;
        return choice == 1 ? second : third;
    }

    /// @dev The vault's comes first.
    function balances() internal view returns (uint256[4] memory held) {
        address[4] memory all = accounts();
        for (uint256 i; i < 4; ++i) {
            held[i] = asset == address(0) ? all[i].balance : token.balanceOf(all[i]);
        }
    }

    /// @dev Follows only the calls that succeed, as the others change nothing.
    function succeed(World memory world, bytes memory data) internal returns (bytes memory) {
        vm.prank(caller);
        (bool ok, bytes memory answer) = vault.call{value: world.value}(data);
        vm.assume(ok);
        return answer;
    }

    /// @dev The vault took exactly `taken` from the caller and gave exactly `given` to the recipient.
    function moved(uint256[4] memory was, uint256 taken, address recipient, uint256 given)
        internal
        view
        returns (bool exact)
    {
        (uint256[4] memory held, address[4] memory all) = (balances(), accounts());
        unchecked {
            exact = held[0] + given == was[0] + taken;
            for (uint256 i = 1; i < 4; ++i) {
                exact = and(exact, held[i] + only(all[i] == caller, taken) == was[i] + only(all[i] == recipient, given));
            }
        }
    }

    /// @dev Unlike `?:`, `&&` and `||`, these three don't double the paths to explore.
    function only(bool condition, uint256 amount) internal pure returns (uint256 kept) {
        assembly ("memory-safe") {
            kept := and(amount, sub(0, condition))
        }
    }

    function and(bool a, bool b) internal pure returns (bool both) {
        assembly ("memory-safe") {
            both := and(a, b)
        }
    }

    function or(bool a, bool b) internal pure returns (bool) {
        return !and(!a, !b);
    }

    function packed(Signature memory signature) internal pure returns (bytes memory) {
        return abi.encodePacked(signature.r, signature.s, signature.v);
    }

    function signerOf(bytes32 digest, Signature memory signature) internal pure returns (address) {
        return ecrecover(digest, signature.v, signature.r, signature.s);
    }
}
