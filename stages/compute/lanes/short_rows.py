"""Look-ups in a row that is short enough to hold in registers, where a permutation does the work of a gather."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from .choices import if_every_lane
from .indexing import read_lanes
from .runs import COUNTING
from .values import (
    I32,
    INLINED,
    LANES,
    REALS,
    WHOLES,
    Kind,
    Lanes,
    call,
    constant,
    has_feature,
    lanes_from,
    splat,
    vector,
)

SHORT_ROW = 2 * LANES
_Table = TypeVar("_Table")
Load = Callable[[Any], Any]  # gives LANES values of the row from a place on, and zeros past its end


def pick(table: Any, index: tuple[int, ...]) -> float:
    """`table[index]`, where no index is negative.

    It is fastest if none but the last has lanes. If that has, the rows must be float32 and of at most SHORT_ROW.
    """
    return float(table[index])


def _by_avx512(builder: Any, load: Load, places: Any, _: Callable[[], Any]) -> Any:
    halves = load(I32(0)), load(I32(LANES))
    return call(builder, "llvm.x86.avx512.vpermi2var.ps.512", halves[0].type, halves[0], places, halves[1])


def _by_avx2(builder: Any, load: Load, places: Any, gather: Callable[[], Any]) -> Any:
    """A permutation reaches only eight places here. Neighbours mostly lie within twice that, from their least."""
    least = call(builder, f"llvm.vector.reduce.umin.v{LANES}i32", I32, places)
    onward = builder.sub(places, splat(builder, least))

    def permuted(eight: Any) -> Any:
        low, high = (
            call(builder, "llvm.x86.avx2.permps", eight.type, eight, lanes_from(builder, onward, n, 8)) for n in (0, 8)
        )
        return lanes_from(builder, low, 0, LANES, high)

    def from_window() -> Any:
        window = load(least)
        first, second = (permuted(lanes_from(builder, window, n, 8)) for n in (0, 8))
        return builder.select(builder.icmp_signed("<", onward, constant(Kind.WHOLE, 8)), first, second)

    near = builder.icmp_unsigned("<", onward, constant(Kind.WHOLE, LANES))
    return if_every_lane(builder, near, from_window, gather)


def _permutation(context: Any) -> Callable[[Any, Load, Any, Callable[[], Any]], Any] | None:
    return _by_avx512 if has_feature(context, "avx512f") else _by_avx2 if has_feature(context, "avx2") else None


def _row(context: Any, builder: Any, array: Any, index: Any, value: Any) -> tuple[Any, Any]:
    """Where the row starts, and the last index. Each axis has its own term, which a loop need not work out anew."""
    *places, last = cgutils.unpack_tuple(builder, value, len(index))
    sizes, strides = cgutils.unpack_tuple(builder, array.shape), [cgutils.intp_t(1)]
    for size in sizes[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    offset = cgutils.intp_t(0)
    for kind, place, stride in zip(index, places, strides, strict=False):
        offset = builder.add(offset, builder.mul(context.cast(builder, place, kind, types.intp), stride))
    return offset, last


@intrinsic
def _element(_: Any, table: Any, index: Any) -> Any:
    """For plain indices. Numba's own look-up tests each for being negative."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        offset, last = _row(context, builder, array, index, values[1])
        offset = builder.add(offset, context.cast(builder, last, index[-1], types.intp))
        return context.unpack_value(builder, table.dtype, builder.gep(array.data, [offset]))

    return table.dtype(table, index), emit


@intrinsic
def _pick(_: Any, table: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def gather() -> Any:
            return read_lanes(context, builder, table, values[0], index, values[1])

        if not (permute := _permutation(context)):
            return gather()
        array = context.make_array(table)(context, builder, values[0])
        shape, (offset, last) = (
            cgutils.unpack_tuple(builder, array.shape),
            _row(context, builder, array, index, values[1]),
        )

        def load(first: Any) -> Any:
            size = builder.trunc(shape[-1], I32)
            first = builder.select(builder.icmp_unsigned("<", first, size), first, size)
            address = builder.gep(array.data, [builder.add(offset, builder.zext(first, offset.type))])
            inside = builder.icmp_signed("<", COUNTING, splat(builder, builder.sub(size, first)))
            return call(
                builder,
                f"llvm.masked.load.v{LANES}f32.p0",
                vector(Kind.REAL),
                address,
                I32(1),
                inside,
                constant(Kind.REAL, 0.0),
            )

        return permute(builder, load, last, gather)

    return REALS(table, index), emit


@overload(pick, jit_options=INLINED, strict=False)
def _overload_pick(table, index):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    *others, last = index
    if last == WHOLES and table.dtype == types.float32 and not any(isinstance(part, Lanes) for part in others):
        return lambda table, index: _pick(table, index)
    if all(isinstance(part, types.Integer) for part in index) and table.layout == "C":
        return lambda table, index: _element(table, index)
    return lambda table, index: table[index]


def _known_shape(_: Any, table: Any, sizes: Any) -> Any:
    """The table, with the compiler told the sizes that its last axes have. Look-ups then need no arithmetic."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        for axis, size in enumerate(cgutils.unpack_tuple(builder, values[1]), table.ndim - len(sizes)):
            array.shape = builder.insert_value(array.shape, size, axis)
        return array._getvalue()

    return table(table, types.UniTuple(types.intp, len(sizes))), emit


known_shape: Callable[[_Table, tuple[int, ...]], _Table] = intrinsic(_known_shape)
