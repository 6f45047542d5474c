"""What looks across the lanes. It serves to count and to sort; a pixel's own values must not depend on it."""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .choices import Which, lane_bits
from .values import I32, LANES, REALS, TRUTHS, WHOLES, Kind, Lanes, call, constant, vector, widen

_Number = TypeVar("_Number", int, float)


def _how_many(_: Any, condition: Any) -> Any:
    """The number of lanes in which a condition holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.ctpop(lane_bits(context, builder, condition, values[0])), cgutils.intp_t)

    return types.intp(condition), emit


def _as_bits(_: Any, condition: Any) -> Any:
    """A condition as a plain number, with the first lane in its lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(lane_bits(context, builder, condition, values[0]), cgutils.intp_t)

    return types.intp(condition), emit


def _union_of_lanes(_: Any, bits: Any) -> Any:
    """The bits that are set in any lane, as a plain number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = widen(context, builder, bits, WHOLES, values[0])
        return builder.zext(call(builder, f"llvm.vector.reduce.or.v{LANES}i32", I32, words), cgutils.intp_t)

    return types.intp(bits), emit


def _to_the_front(_: Any, numbers: Any, chosen: Any) -> Any:
    """The chosen lanes' values in their order from the first lane on, and then zeros."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.bitcast(values[0], vector(I32))  # without AVX-512, LLVM aborts on floats
        name, mask = (
            f"llvm.experimental.vector.compress.v{LANES}i32",
            widen(context, builder, chosen, TRUTHS, values[1]),
        )
        return builder.bitcast(call(builder, name, words.type, words, mask, constant(Kind.WHOLE, 0)), values[0].type)

    return (numbers(numbers, chosen), emit) if numbers in (WHOLES, REALS) else None


def _folded(numbers: Any, join: Callable[[Any, Any, Any], Any]) -> Any:
    """One plain number of all the lanes, always in the same order: one half joins the other until one is left."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(numbers, Lanes):  # a sum is a plain number until numba has seen what is added to it
            return context.cast(builder, values[0], numbers, types.float32)
        rest = widen(context, builder, numbers, REALS, values[0])
        while half := rest.type.count // 2:
            places = (ir.Constant(ir.VectorType(I32, half), list(range(n, n + half))) for n in (0, half))
            rest = join(builder, *(builder.shuffle_vector(rest, rest, each) for each in places))
        return builder.extract_element(rest, I32(0))

    return types.float32(numbers), emit


def _sum_of_lanes(_: Any, numbers: Any) -> Any:
    return _folded(numbers, lambda builder, a, b: builder.fadd(a, b))


def _least_of_lanes(_: Any, numbers: Any) -> Any:
    """None may be NaN."""
    return _folded(numbers, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


as_bits: Callable[[Which], int] = intrinsic(_as_bits)
union_of_lanes: Callable[[int], int] = intrinsic(_union_of_lanes)
how_many: Callable[[Which], int] = intrinsic(_how_many)
to_the_front: Callable[[_Number, Which], _Number] = intrinsic(_to_the_front)
sum_of_lanes: Callable[[float], float] = intrinsic(_sum_of_lanes)
least_of_lanes: Callable[[float], float] = intrinsic(_least_of_lanes)
