"""What looks across the lanes. It serves to count and to sort; a pixel's own values must not depend on it."""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .choices import Which, lane_bits
from .values import I32, LANES, REALS, TRUTHS, WHOLES, call, constant, widen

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


def _to_the_front(_: Any, numbers: Any, chosen: Any) -> Any:
    """The chosen lanes' values in their order from the first lane on, and then zeros."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.experimental.vector.compress.v{LANES}{values[0].type.element.intrinsic_name}"
        mask = widen(context, builder, chosen, TRUTHS, values[1])
        return call(builder, name, values[0].type, values[0], mask, constant(numbers.kind, 0))

    return (numbers(numbers, chosen), emit) if numbers in (WHOLES, REALS) else None


def _sum_of_lanes(_: Any, numbers: Any) -> Any:
    """Their sum as a plain number, always in the same order: one half is added to the other until one lane is left."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = widen(context, builder, numbers, REALS, values[0])
        while half := total.type.count // 2:
            places = (ir.Constant(ir.VectorType(I32, half), list(range(n, n + half))) for n in (0, half))
            total = builder.fadd(*(builder.shuffle_vector(total, total, each) for each in places))
        return builder.extract_element(total, I32(0))

    if numbers not in (WHOLES, REALS):  # a sum is a plain number until numba has seen what is added to it
        return types.float32(numbers), lambda context, builder, _, values: context.cast(
            builder, values[0], numbers, types.float32
        )
    return types.float32(numbers), emit


as_bits: Callable[[Which], int] = intrinsic(_as_bits)
how_many: Callable[[Which], int] = intrinsic(_how_many)
to_the_front: Callable[[_Number, Which], _Number] = intrinsic(_to_the_front)
sum_of_lanes: Callable[[float], float] = intrinsic(_sum_of_lanes)
