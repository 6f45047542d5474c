"""Range checks on the output, and its rounding. A value that fails is withheld and flagged."""

import math

import numpy as np
from numpy.typing import NDArray

from ..stages.compute.kernel import MISSING, Floats, Integers, kernel, known
from ..stages.compute.lanes import Which, anywhere, each_run, only, reinterpreted, where
from ..stages.compute.product import Category, Number, PackedBytes, Quantity, Variable

# Plain tuples, which a kernel takes faster than named ones.
Rounding = tuple[float, float, float, int]  # a quantity's least and greatest value, its step, and the bits to clear
CodeRange = tuple[int, int]
Failed = NDArray[np.bool_]


def rounding_of(variable: Quantity) -> Rounding:
    low, high = variable.valid_range
    return float(low), float(high), float(variable.step), 23 - variable.bits


def code_range_of(variable: Category | Number) -> CodeRange:
    return int(variable.valid_range[0]), int(variable.valid_range[1])


def copy_checked(variable: Variable, values: np.ndarray, out: np.ndarray, failed: Failed) -> None:
    """Copy the values to `out`, rounded, and withhold those out of range.

    `failed` has the last two dimensions, and is set wherever a value is neither missing nor in range.
    """
    if isinstance(variable, PackedBytes) or values.ndim < 2:
        out[:] = values
    elif values.ndim > 2:
        for plane, copy in zip(values, out, strict=True):
            copy_checked(variable, plane, copy, failed)
    elif isinstance(variable, Quantity):
        _copy_quantity(values, rounding_of(variable), out, failed)
    else:
        _copy_category(values, code_range_of(variable), out, failed)


@kernel
def checked_quantity(values: Floats, y: int, x: int, rounding: Rounding, failed: Failed) -> float:
    """One value, rounded, or NaN if it is out of range."""
    (low, high, step, dropped), value = rounding, values[y, x]
    inside = (low <= value) & (value <= high)
    _note(failed, y, x, known(value) & ~inside)
    # Rounding down keeps a value on its side of a round threshold, such as a probability of 0.5.
    rounded = math.floor(value * (1.0 / step)) * step if step else value
    rounded = reinterpreted(reinterpreted(rounded) + (1 << dropped >> 1) >> dropped << dropped)
    return where(inside, float(min(rounded, high)), np.nan)


@kernel
def checked_code(values: Integers, y: int, x: int, codes: CodeRange, failed: Failed) -> int:
    """One code, or MISSING if it is out of range."""
    value = values[y, x]
    inside = (value >= codes[0]) & (value <= codes[1])
    _note(failed, y, x, (value != MISSING) & ~inside)
    return where(inside, int(value), MISSING)


@kernel
def _note(failed: Failed, y: int, x: int, outside: Which) -> None:
    if anywhere(outside):
        failed[y, only(x, outside)] = True


@kernel
def _copy_quantity(values: Floats, rounding: Rounding, out: Floats, failed: Failed) -> None:
    for y, x in each_run(values.shape):
        out[y, x] = checked_quantity(values, y, x, rounding, failed)


@kernel
def _copy_category(values: Integers, codes: CodeRange, out: Integers, failed: Failed) -> None:
    for y, x in each_run(values.shape):
        out[y, x] = checked_code(values, y, x, codes, failed)
