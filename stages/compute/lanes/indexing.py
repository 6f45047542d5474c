"""Read and write arrays for all the lanes at once.

A run is up to LANES columns side by side. Any other index with lanes is held within its array, so a pixel that is
missing may look up nonsense but cannot reach other memory.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, overload, register_model

from .values import (
    I32,
    INLINED,
    LANES,
    TRUTHS,
    WHOLES,
    Kind,
    Lanes,
    call,
    constant,
    has_feature,
    kind_of,
    splat,
    vector,
    widen,
)

COUNTING = ir.Constant(vector(I32), list(range(LANES)))
_BYTES_AHEAD = 256
_WORDS = "i32", "f32"


class _Run(types.Type):  # type: ignore[misc]
    def __init__(self, along_line: bool) -> None:
        super().__init__("run" if along_line else "every lane")


class _Runs(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, down: bool) -> None:
        self.down = down
        super().__init__("runs down" if down else "runs", types.Tuple((types.intp, _Run(along_line=True))))


@register_model(_Run)
class _RunModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, run: _Run) -> None:
        super().__init__(manager, run, [("first", types.intp), ("used", TRUTHS)])


@register_model(_Runs)
class _RunsModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, runs: _Runs) -> None:
        place = types.EphemeralPointer(types.intp)
        super().__init__(manager, runs, [("lines", types.intp), ("columns", types.intp), ("y", place), ("x", place)])


def _runs(shape: Any, down: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lines, columns = cgutils.unpack_tuple(builder, values[0], 2)
        y, x = (cgutils.alloca_once_value(builder, lines.type(0)) for _ in range(2))
        return cgutils.make_anonymous_struct(builder, [lines, columns, y, x])

    return _Runs(down)(shape), emit


def _each_run(_: Any, shape: Any) -> Any:
    """Like `np.ndindex` over lines and columns, but each column index is a run."""
    return _runs(shape, down=False)


def _each_run_down(_: Any, shape: Any) -> Any:
    """The same runs, down each strip of columns in turn. What nearby pixels look up then stays in the cache."""
    return _runs(shape, down=True)


def _make_run(builder: Any, first: Any, columns: Any) -> Any:
    used = builder.icmp_signed("<", COUNTING, splat(builder, builder.trunc(builder.sub(columns, first), I32)))
    return cgutils.make_anonymous_struct(builder, [first, used])


@lower_builtin("iternext", _Runs)
@iternext_impl(RefType.UNTRACKED)
def _next_run(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    runs, (lines, columns, at_y, at_x) = signature.args[0], cgutils.unpack_tuple(builder, values[0], 4)
    y, x = builder.load(at_y), builder.load(at_x)
    result.set_valid(builder.and_(builder.icmp_signed("<", y, lines), builder.icmp_signed("<", x, columns)))
    result.yield_(context.make_tuple(builder, runs.yield_type, [y, _make_run(builder, x, columns)]))
    axes = (at_x, builder.add(x, x.type(LANES)), columns), (at_y, builder.add(y, y.type(1)), lines)
    (inner, onward, end), (outer, next_outer, _) = axes[::-1] if runs.down else axes
    last = builder.icmp_signed(">=", onward, end)
    builder.store(builder.select(last, x.type(0), onward), inner)
    builder.store(builder.select(last, next_outer, builder.load(outer)), outer)


def _every_lane(_: Any) -> Any:
    """The run over an axis of length LANES."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, [context.get_constant(types.intp, 0), constant(Kind.TRUTH, 1)])

    return _Run(along_line=False)(), emit


def _only(_: Any, run: Any, which: Any) -> Any:
    """The part of a run to write to."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        used = builder.and_(builder.extract_value(values[0], 1), widen(context, builder, which, TRUTHS, values[1]))
        return builder.insert_value(values[0], used, 1)

    return run(run, which), emit


def _in_run(_: Any, run: Any) -> Any:
    """Which lanes it uses. The others read as 0."""
    return TRUTHS(run), lambda context, builder, signature, values: builder.extract_value(values[0], 1)


def _columns_of(_: Any, run: Any) -> Any:
    """Its columns, as numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.add(COUNTING, splat(builder, builder.trunc(builder.extract_value(values[0], 0), I32)))

    return WHOLES(run), emit


@intrinsic
def _shifted(_: Any, run: Any, columns: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_value(values[0], builder.add(builder.extract_value(values[0], 0), values[1]), 0)

    return _Run(along_line=True)(run, types.intp), emit


@overload(operator.add, jit_options=INLINED)
def _add_to_run(run, columns):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 - numba compares the signatures
    return (lambda run, columns: _shifted(run, columns)) if isinstance(run, _Run) else None


class _Addresses(ir.Instruction):  # type: ignore[misc]
    """An address for each lane. llvmlite's own getelementptr takes no vector."""

    def descr(self, text: list[str]) -> None:
        base, offsets = self.operands
        operands = ", ".join(f"{operand.type} {operand.get_reference()}" for operand in (base, offsets))
        text.append(f"getelementptr {self.element}, {operands}\n")


def _locate(context: Any, builder: Any, array: Any, value: Any, index: Any, places: Any) -> tuple[Any, Any]:
    """One address or one for each lane, and the lanes in use."""
    fields, used = context.make_array(array)(context, builder, value), constant(Kind.TRUTH, 1)
    kinds = list(index) if isinstance(index, types.BaseTuple) else [index]
    places = cgutils.unpack_tuple(builder, places, len(kinds)) if isinstance(index, types.BaseTuple) else [places]
    stride = cgutils.intp_t(1)
    shared, apart = cgutils.intp_t(0), None
    sizes = cgutils.unpack_tuple(builder, fields.shape)
    if len(kinds) > 1 and kinds[-1] == _Run(along_line=False):
        sizes[-1] = cgutils.intp_t(LANES)
    for kind, place, size in reversed(list(zip(kinds, places, sizes, strict=True))):
        own = widen(context, builder, kind, WHOLES, place) if isinstance(kind, Lanes) else None
        if isinstance(kind, _Run):
            first, used = cgutils.unpack_tuple(builder, place, 2)
            shared = builder.add(shared, builder.mul(first, stride))
            own = None if kinds.index(kind) == len(kinds) - 1 and not _has(index, Lanes) else COUNTING
        elif own is None:
            shared = builder.add(shared, builder.mul(context.cast(builder, place, kind, types.intp), stride))
        if own is not None:
            own = builder.mul(own, splat(builder, builder.trunc(stride, I32)))
            apart = own if apart is None else builder.add(apart, own)
        stride = builder.mul(stride, size)
    base = builder.gep(fields.data, [shared])
    if apart is None:
        if kinds[-1] == _Run(along_line=True):
            _prefetch(builder, base, _BYTES_AHEAD)
        return base, used
    last = splat(builder, builder.trunc(builder.sub(builder.sub(stride, shared), stride.type(1)), I32))
    apart = builder.select(builder.icmp_unsigned("<", apart, last), apart, last)
    addresses = _Addresses(builder.block, vector(base.type), "getelementptr", [base, apart])
    addresses.element = context.get_data_type(array.dtype)
    builder._insert(addresses)
    if len(kinds) > 1 and kinds[0] == kinds[-1] == WHOLES:
        for lane in (0, LANES - 1):  # batches come from left to right
            _prefetch(builder, builder.gep(base, [builder.extract_element(apart, I32(lane))]), _BYTES_AHEAD // 2)
    return addresses, used


def _prefetch(builder: Any, address: Any, bytes_on: int) -> None:
    """Ask for memory before it is needed. A kernel reads more arrays at once than the processor can follow."""
    ahead = builder.gep(builder.bitcast(address, ir.IntType(8).as_pointer()), [I32(bytes_on)])
    call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, I32(0), I32(3), I32(1))


def _masked(builder: Any, verbs: tuple[str, str], element: Any, address: Any) -> str:
    apart = isinstance(address.type, ir.VectorType)
    return f"llvm.masked.{verbs[apart]}.v{LANES}{element.intrinsic_name}.{f'v{LANES}' * apart}p0"


def _sparing_masks(context: Any, builder: Any, address: Any, used: Any, access: Callable[[Any], Any]) -> Any:
    """`access` with the lanes in use. Before AVX-512 most masks are slow, so a full run goes without."""
    if has_feature(context, "avx512bw") or isinstance(address.type, ir.VectorType):
        return access(used)
    bits, results = builder.bitcast(used, ir.IntType(LANES)), []
    with builder.if_else(builder.icmp_signed("==", bits, bits.type(-1)), likely=True) as branches:
        for branch, lanes in zip(branches, (constant(Kind.TRUTH, 1), used), strict=True):
            with branch:
                results.append((access(lanes), builder.block))
    if results[0][0] is None:
        return None
    joined = builder.phi(results[0][0].type)
    for result, block in results:
        joined.add_incoming(result, block)
    return joined


def _resized(builder: Any, value: Any, element: Any, signed: bool) -> Any:
    if value.type.element == element:
        return value
    if not isinstance(element, ir.IntType):
        return (builder.fpext if isinstance(element, ir.DoubleType) else builder.fptrunc)(value, vector(element))
    grow = builder.sext if signed else builder.zext
    return (grow if element.width > value.type.element.width else builder.trunc)(value, vector(element))


@intrinsic
def _read(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, used = _locate(context, builder, array, values[0], index, values[1])
        element = context.get_data_type(array.dtype)
        name, unused = _masked(builder, ("load", "gather"), element, address), ir.Constant(vector(element), None)

        def load(lanes: Any) -> Any:
            return call(builder, name, vector(element), address, I32(1), lanes, unused)

        stored = (
            load(used) if element.intrinsic_name in _WORDS else _sparing_masks(context, builder, address, used, load)
        )
        signed = getattr(array.dtype, "signed", False)
        return _resized(builder, stored, vector(signature.return_type.kind).element, signed)

    return Lanes(cast(Kind, kind_of(array.dtype)))(array, index), emit


@intrinsic
def _write(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, used = _locate(context, builder, array, values[0], index, values[1])
        element, kind = context.get_data_type(array.dtype), cast(Kind, kind_of(array.dtype))
        stored = _resized(builder, widen(context, builder, value, Lanes(kind), values[2]), element, False)
        name = _masked(builder, ("store", "scatter"), element, address)

        def store(lanes: Any) -> None:
            call(builder, name, ir.VoidType(), stored, address, I32(1), lanes)

        _sparing_masks(context, builder, address, used, store)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


def _has(index: Any, kind: Any) -> bool:
    return any(isinstance(part, kind) for part in (index if isinstance(index, types.BaseTuple) else [index]))


def _applies(array: Any, index: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and _has(index, (Lanes, _Run))


@overload(operator.getitem, jit_options=INLINED)
def _getitem(array, index):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return (lambda array, index: _read(array, index)) if _applies(array, index) else None


@overload(operator.setitem, jit_options=INLINED)
def _setitem(array, index, value):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return (lambda array, index, value: _write(array, index, value)) if _applies(array, index) else None


each_run: Callable[[tuple[int, ...]], Iterable[tuple[int, int]]] = intrinsic(_each_run)
each_run_down: Callable[[tuple[int, ...]], Iterable[tuple[int, int]]] = intrinsic(_each_run_down)
every_lane: Callable[[], int] = intrinsic(_every_lane)
columns_of: Callable[[int], int] = intrinsic(_columns_of)
in_run: Callable[[int], int] = intrinsic(_in_run)
only: Callable[[int, int], int] = intrinsic(_only)
