"""What stands in for `if` when the pixels in the lanes may disagree."""

from typing import Any, Protocol, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .values import LANES, TRUTHS, Lanes, call, joined, widen

Which = int  # true or false for each pixel; not bool, so that `~` may be used
_Value = TypeVar("_Value")


class _Where(Protocol):
    def __call__(self, condition: Which, then: _Value, otherwise: _Value, /) -> _Value: ...


class _FirstOf(Protocol):
    def __call__(self, values: _Value, among: Which, /) -> _Value: ...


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
    """Both are worked out. They may be numbers or tuples."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        truth = context.cast(builder, values[0], condition, TRUTHS if isinstance(condition, Lanes) else types.boolean)
        return _select(context, builder, truth, signature.return_type, (then, values[1]), (otherwise, values[2]))

    return _either(typing, condition, then, otherwise)(condition, then, otherwise), emit


def _bits(context: Any, builder: Any, condition: Any, value: Any) -> Any:
    return builder.bitcast(widen(context, builder, condition, TRUTHS, value), ir.IntType(LANES))


def _anywhere(_: Any, condition: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = _bits(context, builder, condition, values[0])
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), emit


def _first_of(_: Any, values: Any, among: Any) -> Any:
    """The value of the first such pixel, of which there must be one, as a plain number."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        lane = builder.cttz(_bits(context, builder, among, given[1]), ir.IntType(1)(0))
        return builder.extract_element(given[0], builder.and_(lane, lane.type(LANES - 1)))

    return (types.boolean, types.int32, types.float32)[values.kind](values, among), emit


where: _Where = intrinsic(_where)
anywhere: _Anywhere = intrinsic(_anywhere)
first_of: _FirstOf = intrinsic(_first_of)
