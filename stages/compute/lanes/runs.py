"""Runs: up to LANES columns side by side, as an index, and the loops that give them."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, overload, register_model

from .values import I32, INLINED, LANES, TRUTHS, WHOLES, Kind, constant, splat, vector, widen

COUNTING = ir.Constant(vector(I32), list(range(LANES)))


class Run(types.Type):  # type: ignore[misc]
    def __init__(self, along_line: bool) -> None:
        super().__init__("run" if along_line else "every lane")


class _Runs(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, down: bool) -> None:
        self.down = down
        super().__init__("runs down" if down else "runs", types.Tuple((types.intp, Run(along_line=True))))


@register_model(Run)
class _RunModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, run: Run) -> None:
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
    """The run over an axis of length LANES. With a number added, it is a full run anywhere along a longer one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, [context.get_constant(types.intp, 0), constant(Kind.TRUTH, 1)])

    return Run(along_line=False)(), emit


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

    return Run(along_line=True)(run, types.intp), emit


@overload(operator.add, jit_options=INLINED)
def _add_to_run(run, columns):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 - numba compares the signatures
    return (lambda run, columns: _shifted(run, columns)) if isinstance(run, Run) else None


each_run: Callable[[tuple[int, ...]], Iterable[tuple[int, int]]] = intrinsic(_each_run)
each_run_down: Callable[[tuple[int, ...]], Iterable[tuple[int, int]]] = intrinsic(_each_run_down)
every_lane: Callable[[], int] = intrinsic(_every_lane)
columns_of: Callable[[int], int] = intrinsic(_columns_of)
in_run: Callable[[int], int] = intrinsic(_in_run)
only: Callable[[int, int], int] = intrinsic(_only)
