"""The numba type of LANES numbers, and conversions to it."""

from enum import IntEnum
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_cast, models, register_model

from ..compiler import InlinedCompiler

LANES = 16
INLINED = {"forceinline": True, "_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": InlinedCompiler}


class Kind(IntEnum):
    """What a lane holds. Mixed operands become the greater."""

    TRUTH = 0
    WHOLE = 1
    REAL = 2


I32 = ir.IntType(32)
_ELEMENTS = {Kind.TRUTH: ir.IntType(1), Kind.WHOLE: I32, Kind.REAL: ir.FloatType()}


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        super().__init__(f"lanes({kind.name.lower()})")

    def unify(self, _: Any, other: Any) -> "Lanes | None":
        """The type that both fit, since a variable may start as a plain number."""
        return joined(self, other)


TRUTHS, WHOLES, REALS = (Lanes(kind) for kind in Kind)


def kind_of(typed: Any) -> Kind | None:
    if isinstance(typed, Lanes):
        return typed.kind
    plain = {types.Boolean: Kind.TRUTH, types.Integer: Kind.WHOLE, types.IntEnumMember: Kind.WHOLE}
    return next((kind for cls, kind in (plain | {types.Float: Kind.REAL}).items() if isinstance(typed, cls)), None)


def joined(*operands: Any, least: Kind = Kind.TRUTH) -> Lanes | None:
    """The type of a result of these operands, or None unless all are numbers and one has lanes."""
    kinds = [kind for operand in operands if (kind := kind_of(operand)) is not None]
    if len(kinds) < len(operands) or not any(isinstance(operand, Lanes) for operand in operands):
        return None
    return Lanes(max(least, *kinds))


def vector(element: Any) -> Any:
    return ir.VectorType(_ELEMENTS.get(element, element) if isinstance(element, Kind) else element, LANES)


def constant(kind: Kind, value: float) -> Any:
    return ir.Constant(vector(kind), [value] * LANES)


@register_model(Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, vector(lanes.kind))


def has_feature(context: Any, name: str) -> bool:
    """Whether the processor that is compiled for has these instructions."""
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(vector(value.type), ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, value, I32(0)), empty, constant(Kind.WHOLE, 0))


def lanes_from(builder: Any, value: Any, first: int, count: int, more: Any = None) -> Any:
    """So many lanes of a vector, which goes on in `more`."""
    places = ir.Constant(ir.VectorType(I32, count), list(range(first, first + count)))
    return builder.shuffle_vector(value, more or value, places)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@lower_cast(types.Any, Lanes)
def widen(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    if not isinstance(source, Lanes):
        plain = (types.boolean, types.int32, types.float32)[target.kind]
        number = source.dtype if isinstance(source, types.IntEnumMember) else types.unliteral(source)
        if isinstance(source, types.Literal):
            return constant(target.kind, (int, int, float)[target.kind](source.literal_value))
        return splat(builder, context.cast(builder, value, number, plain))
    if source.kind == target.kind:
        return value
    if source.kind == Kind.TRUTH:
        return builder.select(value, constant(target.kind, 1), constant(target.kind, 0))
    if target.kind == Kind.TRUTH:
        return builder.icmp_signed("!=", widen(context, builder, source, WHOLES, value), constant(Kind.WHOLE, 0))
    if target.kind == Kind.REAL:
        return builder.sitofp(value, vector(Kind.REAL))
    fits = builder.fcmp_ordered(
        "<", call(builder, f"llvm.fabs.v{LANES}f32", value.type, value), constant(Kind.REAL, 2.0**31)
    )
    # NaN becomes 0, where LLVM would leave it undefined.
    return builder.fptosi(builder.select(fits, value, constant(Kind.REAL, 0.0)), vector(Kind.WHOLE))
