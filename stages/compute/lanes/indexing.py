"""Read and write arrays for all the lanes at once.

Any index with lanes but a run is held within its array, so a pixel that is missing may look up nonsense but cannot
reach other memory. A batch's pixels (scattered.py) are trusted as a run is.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from .choices import if_every_lane
from .runs import COUNTING, Run
from .values import I32, INLINED, LANES, WHOLES, Kind, Lanes, call, constant, has_feature, kind_of, splat, vector, widen

_BYTES_AHEAD = 256
_WORDS = "i32", "f32"


class _Addresses(ir.Instruction):  # type: ignore[misc]
    """An address for each lane. llvmlite's own getelementptr takes no vector."""

    def descr(self, text: list[str]) -> None:
        base, offsets = self.operands
        operands = ", ".join(f"{operand.type} {operand.get_reference()}" for operand in (base, offsets))
        text.append(f"getelementptr {self.element}, {operands}\n")


def addresses_of(builder: Any, base: Any, element: Any, offsets: Any) -> Any:
    addresses = _Addresses(builder.block, vector(base.type), "getelementptr", [base, offsets])
    addresses.element = element
    builder._insert(addresses)
    return addresses


def _locate(context: Any, builder: Any, array: Any, value: Any, index: Any, places: Any) -> tuple[Any, Any]:
    """One address or one for each lane, and the lanes in use."""
    fields, used = context.make_array(array)(context, builder, value), constant(Kind.TRUTH, 1)
    kinds = list(index) if isinstance(index, types.BaseTuple) else [index]
    places = cgutils.unpack_tuple(builder, places, len(kinds)) if isinstance(index, types.BaseTuple) else [places]
    stride = cgutils.intp_t(1)
    shared, apart = cgutils.intp_t(0), None
    sizes = cgutils.unpack_tuple(builder, fields.shape)
    if len(kinds) > 1 and kinds[-1] == Run(along_line=False):
        sizes[-1] = cgutils.intp_t(LANES)
    for kind, place, size in reversed(list(zip(kinds, places, sizes, strict=True))):
        own = widen(context, builder, kind, WHOLES, place) if isinstance(kind, Lanes) else None
        if isinstance(kind, Run):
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
        if kinds[-1] == Run(along_line=True):
            prefetch(builder, base, _BYTES_AHEAD)
        return base, used
    last = splat(builder, builder.trunc(builder.sub(builder.sub(stride, shared), stride.type(1)), I32))
    apart = builder.select(builder.icmp_unsigned("<", apart, last), apart, last)
    return addresses_of(builder, base, context.get_data_type(array.dtype), apart), used


def prefetch(builder: Any, address: Any, bytes_ahead: int) -> None:
    """Ask for memory to come to the second cache. A kernel reads more arrays at once than the processor can follow."""
    ahead = builder.gep(builder.bitcast(address, ir.IntType(8).as_pointer()), [I32(bytes_ahead)])
    call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, I32(0), I32(2), I32(1))


def _masked(verbs: tuple[str, str], element: Any, address: Any) -> str:
    apart = isinstance(address.type, ir.VectorType)
    return f"llvm.masked.{verbs[apart]}.v{LANES}{element.intrinsic_name}.{f'v{LANES}' * apart}p0"


def load_lanes(builder: Any, element: Any, address: Any, used: Any) -> Any:
    """What is stored from one address on, or at one for each lane. The lanes not used get 0."""
    name, unused = _masked(("load", "gather"), element, address), ir.Constant(vector(element), None)
    return call(builder, name, vector(element), address, I32(1), used, unused)


def store_lanes(builder: Any, stored: Any, address: Any, used: Any) -> None:
    name = _masked(("store", "scatter"), stored.type.element, address)
    call(builder, name, ir.VoidType(), stored, address, I32(1), used)


def _sparing_masks(context: Any, builder: Any, address: Any, used: Any, access: Callable[[Any], Any]) -> Any:
    """`access` with the lanes in use. Before AVX-512 most masks are slow, so a full run goes without."""
    if has_feature(context, "avx512bw") or isinstance(address.type, ir.VectorType):
        return access(used)
    return if_every_lane(builder, used, lambda: access(constant(Kind.TRUTH, 1)), lambda: access(used))


def _resized(builder: Any, value: Any, element: Any, signed: bool) -> Any:
    if value.type.element == element:
        return value
    if not isinstance(element, ir.IntType):
        return (builder.fpext if isinstance(element, ir.DoubleType) else builder.fptrunc)(value, vector(element))
    grow = builder.sext if signed else builder.zext
    return (grow if element.width > value.type.element.width else builder.trunc)(value, vector(element))


def as_lanes(builder: Any, array: Any, stored: Any) -> Any:
    """Elements of an array, in the size that lanes have."""
    return _resized(builder, stored, vector(kind_of(array.dtype)).element, getattr(array.dtype, "signed", False))


def as_stored(context: Any, builder: Any, array: Any, lanes: Any) -> Any:
    return _resized(builder, lanes, context.get_data_type(array.dtype), False)


def read_lanes(context: Any, builder: Any, array: Any, value: Any, index: Any, places: Any) -> Any:
    address, used = _locate(context, builder, array, value, index, places)
    element = context.get_data_type(array.dtype)
    load = partial(load_lanes, builder, element, address)
    stored = load(used) if element.intrinsic_name in _WORDS else _sparing_masks(context, builder, address, used, load)
    return as_lanes(builder, array, stored)


@intrinsic
def _read(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return read_lanes(context, builder, array, values[0], index, values[1])

    return Lanes(cast(Kind, kind_of(array.dtype)))(array, index), emit


@intrinsic
def _write(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, used = _locate(context, builder, array, values[0], index, values[1])
        lanes = widen(context, builder, value, Lanes(cast(Kind, kind_of(array.dtype))), values[2])
        store = partial(store_lanes, builder, as_stored(context, builder, array, lanes), address)
        _sparing_masks(context, builder, address, used, store)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


def _has(index: Any, kind: Any) -> bool:
    return any(isinstance(part, kind) for part in (index if isinstance(index, types.BaseTuple) else [index]))


def _applies(array: Any, index: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and _has(index, (Lanes, Run))


def teach_indexing(applies: Callable[[Any, Any], bool], read: Any, write: Any) -> None:
    """Have numba use these intrinsics for `array[index]`, where they apply to the two types."""

    @overload(operator.getitem, jit_options=INLINED)
    def getitem(array, index):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda array, index: read(array, index)) if applies(array, index) else None

    @overload(operator.setitem, jit_options=INLINED)
    def setitem(array, index, value):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda array, index, value: write(array, index, value)) if applies(array, index) else None


teach_indexing(_applies, _read, _write)
