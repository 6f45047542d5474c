"""What stands in for `if` when the pixels in the lanes may disagree."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from .values import LANES, TRUTHS, WHOLES, Lanes, joined, splat, widen

Which = int  # true or false for each pixel; not bool, so that `~` may be used
_Value = TypeVar("_Value")


class _Where(Protocol):
    def __call__(self, condition: Which, then: _Value, otherwise: _Value, /) -> _Value: ...


class _Anywhere(Protocol):
    def __call__(self, condition: Which, /) -> bool: ...


def _either(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    if isinstance(a, types.BaseTuple):
        parts = [_either(typing, condition, *pair) for pair in zip(a, b, strict=True)]
        return types.BaseTuple.from_types(parts, getattr(a, "instance_class", None))
    return joined(a, b, *[TRUTHS] * isinstance(condition, Lanes)) or typing.unify_types(*map(types.unliteral, (a, b)))


def _select(context: Any, builder: Any, condition: Any, result: Any, *options: tuple[Any, Any]) -> Any:
    if not isinstance(result, types.BaseTuple):
        return builder.select(condition, *(context.cast(builder, value, typed, result) for typed, value in options))
    parts = [
        _select(context, builder, condition, part, *((t[n], builder.extract_value(value, n)) for t, value in options))
        for n, part in enumerate(result)
    ]
    return context.make_tuple(builder, result, parts)


def _where(typing: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """`then` or `otherwise` for each pixel. Both are worked out; they may be numbers or tuples."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        truth = context.cast(builder, values[0], condition, TRUTHS if isinstance(condition, Lanes) else types.boolean)
        return _select(context, builder, truth, signature.return_type, (then, values[1]), (otherwise, values[2]))

    return _either(typing, condition, then, otherwise)(condition, then, otherwise), emit


def lane_bits(context: Any, builder: Any, condition: Any, value: Any) -> Any:
    """A condition as a number with one bit for each lane."""
    return builder.bitcast(widen(context, builder, condition, TRUTHS, value), ir.IntType(LANES))


def if_every_lane(builder: Any, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    """Branch on whether a condition holds in all the lanes, as it mostly does, and give that branch's result."""
    bits = builder.bitcast(condition, ir.IntType(LANES))
    return either_way(builder, builder.icmp_signed("==", bits, bits.type(-1)), then, otherwise)


def either_way(builder: Any, likely: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    """Branch on a plain condition that mostly holds, and give that branch's result."""
    results = []
    with builder.if_else(likely, likely=True) as branches:
        for branch, emit in zip(branches, (then, otherwise), strict=True):
            with branch:
                results.append((emit(), builder.block))
    if results[0][0] is None:
        return None
    joined = builder.phi(results[0][0].type)
    for result, block in results:
        joined.add_incoming(result, block)
    return joined


def _anywhere(_: Any, condition: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = lane_bits(context, builder, condition, values[0])
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), emit


class _Distinct(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("distinct", types.intp)


@register_model(_Distinct)
class _DistinctModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, iterator: _Distinct) -> None:
        super().__init__(manager, iterator, [("values", WHOLES), ("waiting", types.EphemeralPointer(types.uint16))])


def _distinct(_: Any, values: Any, among: Any) -> Any:
    """Each whole number that some of the chosen pixels have, once, as a plain number."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        waiting = cgutils.alloca_once_value(builder, lane_bits(context, builder, among, given[1]))
        return cgutils.make_anonymous_struct(builder, [widen(context, builder, values, WHOLES, given[0]), waiting])

    return _Distinct()(values, among), emit


@lower_builtin("iternext", _Distinct)
@iternext_impl(RefType.UNTRACKED)
def _next_distinct(context: Any, builder: Any, signature: Any, given: Any, result: Any) -> None:
    values, place = cgutils.unpack_tuple(builder, given[0], 2)
    waiting = builder.load(place)
    lane = builder.and_(builder.cttz(waiting, ir.IntType(1)(0)), waiting.type(LANES - 1))
    value = builder.extract_element(values, lane)
    others = builder.bitcast(builder.icmp_signed("!=", values, splat(builder, value)), waiting.type)
    builder.store(builder.and_(waiting, others), place)
    result.set_valid(builder.icmp_unsigned("!=", waiting, waiting.type(0)))
    result.yield_(builder.sext(value, cgutils.intp_t))


where: _Where = intrinsic(_where)
anywhere: _Anywhere = intrinsic(_anywhere)
distinct: Callable[[int, Which], Iterable[int]] = intrinsic(_distinct)
