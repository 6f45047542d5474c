"""Two numbers of 16 bits in each lane, which a processor multiplies twice as fast as reals."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from .values import I32, LANES, REALS, WHOLES, Kind, call, constant, has_feature, lanes_from, vector, widen

_ROUNDER = 1.5 * 2**23  # adding this rounds to a whole number, and leaves that in the low bits
_MULTIPLY_PAIRS = {"avx512bw": (16, "avx512.pmaddw.d.512"), "avx2": (8, "avx2.pmadd.wd"), "sse2": (4, "sse2.pmadd.wd")}


def _paired(_: Any, first: Any, second: Any) -> Any:
    """Two reals, rounded, as a word's low and high half. They must fit in 16 bits with their sign."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rounder = constant(Kind.REAL, _ROUNDER)
        low, high = (builder.bitcast(builder.fadd(value, rounder, flags=["contract"]), vector(I32)) for value in values)
        return builder.or_(builder.and_(low, constant(Kind.WHOLE, 0xFFFF)), builder.shl(high, constant(Kind.WHOLE, 16)))

    return WHOLES(REALS, REALS), emit


def _pair_product(_: Any, pairs: Any, weights: Any) -> Any:
    """The low halves' product plus the high halves'. It is exact, and so the same on every processor."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = [
            widen(context, builder, kind, WHOLES, value) for kind, value in zip(signature.args, values, strict=True)
        ]
        for feature, (width, instruction) in _MULTIPLY_PAIRS.items():
            if has_feature(context, feature):
                return _by_instruction(builder, f"llvm.x86.{instruction}", width, words)
        half = constant(Kind.WHOLE, 16)
        low = builder.mul(*(builder.ashr(builder.shl(word, half), half) for word in words))
        return builder.add(low, builder.mul(*(builder.ashr(word, half) for word in words)))

    return WHOLES(pairs, weights), emit


def _by_instruction(builder: Any, name: str, width: int, words: list[Any]) -> Any:
    """Apply an instruction that takes only `width` lanes at once."""
    halves, parts = ir.VectorType(ir.IntType(16), 2 * width), []
    for first in range(0, LANES, width):
        operands = (builder.bitcast(lanes_from(builder, word, first, width), halves) for word in words)
        parts.append(call(builder, name, ir.VectorType(I32, width), *operands))
    while len(parts) > 1:
        parts = [lanes_from(builder, a, 0, 2 * a.type.count, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


paired: Callable[[float, float], int] = intrinsic(_paired)
pair_product: Callable[[int, int], int] = intrinsic(_pair_product)
