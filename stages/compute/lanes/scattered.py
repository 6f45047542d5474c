"""Pixels from anywhere in a block, as an index into arrays of the block's lines and columns.

Most batches draw on only a few runs. Loading those whole and permuting them is faster than a gather, and likewise
for writing. That needs AVX-512; other processors, and other batches, gather and scatter.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .choices import either_way
from .indexing import addresses_of, as_lanes, as_stored, load_lanes, prefetch, store_lanes, teach_indexing
from .runs import COUNTING
from .values import I32, LANES, WHOLES, Kind, Lanes, call, constant, has_feature, kind_of, splat, vector

MOST_RUNS = 4  # four batches in five have no more, and six are no faster
_FORESEEN_LANES = 5, 15  # of the later pixels; these two lie in most of their runs
_ALL = constant(Kind.TRUTH, 1)


class _Lines(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("scattered lines")


class _Columns(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("scattered columns")


@register_model(_Lines)
class _LinesModel(models.StructModel):  # type: ignore[misc]
    """Where in a field the line starts of each pixel, each later pixel and each run."""

    def __init__(self, manager: Any, lines: _Lines) -> None:
        super().__init__(manager, lines, [(name, WHOLES) for name in ("own", "later", "of_runs")])


@register_model(_Columns)
class _ColumnsModel(models.StructModel):  # type: ignore[misc]
    """The columns, as `_LinesModel` has the lines; each pixel's place in the runs, and each place's lane.

    `lanes` has a byte for each run, which is 0 or else LANES + the lane.
    """

    def __init__(self, manager: Any, columns: _Columns) -> None:
        members = [(name, WHOLES) for name in ("own", "later", "of_runs", "places", "lanes")]
        super().__init__(manager, columns, [*members, ("in_few_runs", types.boolean)])


def _permutes(context: Any) -> bool:
    return has_feature(context, "avx512bw")


def _count_in_front(builder: Any, chosen: Any) -> Any:
    """For each lane, how many up to it are chosen, not counting the first."""
    bits = splat(builder, builder.zext(builder.bitcast(chosen, ir.IntType(LANES)), I32))
    fronts = ir.Constant(vector(I32), [(2 << lane) - 2 for lane in range(LANES)])
    return call(builder, f"llvm.ctpop.v{LANES}i32", vector(I32), builder.and_(bits, fronts))


def _scattered(_: Any, pixels: Any, later: Any, width: Any) -> Any:
    """The two indices of pixels, given by line and column, for arrays of so many columns.

    Those of one run should be side by side. Each access also asks for the memory of the `later` ones.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        y, x = (cgutils.create_struct_proxy(part)(context, builder) for part in signature.return_type)
        wide = splat(builder, builder.trunc(values[2], I32))
        (lines, x.own), (later_lines, x.later) = (cgutils.unpack_tuple(builder, value, 2) for value in values[:2])
        y.own, y.later = builder.mul(lines, wide), builder.mul(later_lines, wide)
        if _permutes(context):
            _find_runs(builder, y, x, wide)
        return context.make_tuple(builder, signature.return_type, [y._getvalue(), x._getvalue()])

    return types.Tuple((_Lines(), _Columns()))(pixels, later, types.intp), emit


def _find_runs(builder: Any, y: Any, x: Any, wide: Any) -> None:
    """Fill in the runs and places. A line's last run is moved back to fit, and spare runs repeat the first."""

    def from_lanes(value: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(value, value, ir.Constant(vector(I32), lanes))

    last_fitting = builder.sub(wide, constant(Kind.WHOLE, LANES))
    first = call(
        builder, f"llvm.smin.v{LANES}i32", wide.type, builder.and_(x.own, constant(Kind.WHOLE, -LANES)), last_fitting
    )
    run = builder.add(y.own, first)
    like_leader = builder.icmp_signed("==", run, from_lanes(run, [0] * LANES))
    begins = builder.icmp_signed("!=", run, from_lanes(run, [0, *range(LANES - 1)]))
    begins = builder.insert_element(builder.and_(begins, builder.not_(like_leader)), ir.IntType(1)(1), I32(0))
    number = builder.select(like_leader, constant(Kind.WHOLE, 0), _count_in_front(builder, begins))
    y.of_runs, x.of_runs = (
        call(
            builder,
            f"llvm.experimental.vector.compress.v{LANES}i32",
            own.type,
            own,
            begins,
            from_lanes(own, [0] * LANES),
        )
        for own in (y.own, first)
    )
    x.places = builder.add(builder.mul(number, constant(Kind.WHOLE, LANES)), builder.sub(x.own, first))
    held = builder.icmp_signed("<", number, constant(Kind.WHOLE, MOST_RUNS))
    fits = builder.and_(held, builder.icmp_signed(">=", first, constant(Kind.WHOLE, 0)))
    x.in_few_runs = call(builder, f"llvm.vector.reduce.and.v{LANES}i1", ir.IntType(1), fits)
    x.lanes = _lanes_by_place(builder, x.places, fits)


def _lanes_by_place(builder: Any, places: Any, used: Any) -> Any:
    room, packed = cgutils.alloca_once(builder, vector(I32), MOST_RUNS), constant(Kind.WHOLE, 0)
    for run in range(MOST_RUNS):
        builder.store(packed, builder.gep(room, [I32(run)]))
    addresses = addresses_of(builder, builder.bitcast(room, I32.as_pointer()), I32, places)
    store_lanes(builder, builder.add(COUNTING, constant(Kind.WHOLE, LANES)), addresses, used)
    for run in range(MOST_RUNS):
        own = builder.load(builder.gep(room, [I32(run)]))
        packed = builder.or_(packed, builder.shl(own, constant(Kind.WHOLE, 8 * run)))
    return packed


class _Access(NamedTuple):
    columns: Any
    apart: Callable[[], Any]  # gives each pixel's address
    of_run: Callable[[int], Any]


def _access(context: Any, builder: Any, array: Any, value: Any, index: Any, places: Any) -> _Access:
    """Where the pixels lie in a field, or in one band of an array by line, band and column."""
    fields, parts = context.make_array(array)(context, builder, value), cgutils.unpack_tuple(builder, places)
    y, x = (cgutils.create_struct_proxy(index[n])(context, builder, parts[n]) for n in (0, -1))
    base, bands = fields.data, I32(1)
    if array.ndim == 3:
        _, bands, width = cgutils.unpack_tuple(builder, fields.shape)
        base = builder.gep(base, [builder.mul(context.cast(builder, parts[1], index[1], types.intp), width)])
        bands = builder.trunc(bands, I32)

    def apart() -> Any:
        offsets = builder.add(builder.mul(y.own, splat(builder, bands)), x.own)
        return addresses_of(builder, base, context.get_data_type(array.dtype), offsets)

    def address(lines: Any, columns: Any, lane: int) -> Any:
        line, column = (builder.extract_element(part, I32(lane)) for part in (lines, columns))
        return builder.gep(base, [builder.zext(builder.add(builder.mul(line, bands), column), cgutils.intp_t)])

    for lane in _FORESEEN_LANES:
        prefetch(builder, address(y.later, x.later, lane), 0)
    return _Access(x, apart, partial(address, y.of_runs, x.of_runs))


def _by_runs_or_apart(context: Any, builder: Any, x: Any, by_runs: Callable[[], Any], apart: Callable[[], Any]) -> Any:
    return either_way(builder, x.in_few_runs, by_runs, apart) if _permutes(context) else apart()


@intrinsic
def _read(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, apart, of_run = _access(context, builder, array, values[0], index, values[1])

        is_truth = signature.return_type.kind == Kind.TRUTH
        as_words, from_words = (builder.zext, builder.trunc) if is_truth else (builder.bitcast, builder.bitcast)

        def load(address: Any) -> Any:
            return as_lanes(builder, array, load_lanes(builder, context.get_data_type(array.dtype), address, _ALL))

        def permuted() -> Any:
            runs, result = [as_words(load(of_run(run)), vector(I32)) for run in range(MOST_RUNS)], None
            for run in range(0, MOST_RUNS, 2):
                found = call(
                    builder, "llvm.x86.avx512.vpermi2var.d.512", vector(I32), runs[run], x.places, runs[run + 1]
                )
                beyond = builder.icmp_signed(">=", x.places, constant(Kind.WHOLE, run * LANES))
                result = builder.select(beyond, found, result) if result else found
            return from_words(result, vector(signature.return_type.kind))

        return _by_runs_or_apart(context, builder, x, permuted, lambda: load(apart()))

    return Lanes(cast(Kind, kind_of(array.dtype)))(array, index), emit


@intrinsic
def _write(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, apart, of_run = _access(context, builder, array, values[0], index, values[1])
        numbers = context.cast(builder, values[2], value, Lanes(max(Kind.WHOLE, cast(Kind, kind_of(array.dtype)))))

        def store(own: Any, address: Any, used: Any) -> None:
            store_lanes(builder, as_stored(context, builder, array, own), address, used)

        def permuted() -> None:
            words, none = builder.bitcast(numbers, vector(I32)), constant(Kind.WHOLE, 0)
            for run in range(MOST_RUNS):
                lanes = builder.lshr(x.lanes, constant(Kind.WHOLE, 8 * run))
                found = call(builder, "llvm.x86.avx512.permvar.si.512", words.type, words, lanes)
                used = builder.icmp_signed("!=", builder.and_(lanes, constant(Kind.WHOLE, LANES)), none)
                store(builder.bitcast(found, numbers.type), of_run(run), used)

        _by_runs_or_apart(context, builder, x, permuted, lambda: store(numbers, apart(), _ALL))
        return context.get_dummy_value()

    return types.none(array, index, value), emit


def _applies(array: Any, index: Any) -> bool:
    if not (isinstance(array, types.Array) and array.layout == "C" and isinstance(index, types.BaseTuple)):
        return False
    return len(index) == array.ndim <= 3 and (index[0], index[-1]) == (_Lines(), _Columns())


teach_indexing(_applies, _read, _write)
scattered: Callable[[tuple[int, int], tuple[int, int], int], tuple[int, int]] = intrinsic(_scattered)
