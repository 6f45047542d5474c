"""Range checks on the output, and its rounding. A value that fails is withheld and flagged."""

import math

import numpy as np
from numpy.typing import NDArray

from ..stages.catalogue import Category, Quantity, Variable
from ..stages.kernel import MISSING, Categories, Floats, kernel


def copy_checked(variable: Variable, values: np.ndarray, out: np.ndarray, failed: NDArray[np.bool_]) -> None:
    """Set `failed` wherever a value is neither missing nor in range."""
    if isinstance(variable, Quantity):
        low, high = variable.valid_range
        _copy_quantity(values, float(low), float(high), float(variable.step), out, failed)
    elif isinstance(variable, Category):
        _copy_category(values, int(variable.valid_range[1]), out, failed)
    else:
        out[:] = values


@kernel
def _copy_quantity(
    values: Floats, low: float, high: float, step: float, out: Floats, failed: NDArray[np.bool_]
) -> None:
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            value = values[y, x]
            inside = (low <= value) & (value <= high)
            # Rounding down keeps a value on its side of a round threshold, such as a probability of 0.5.
            out[y, x] = (np.floor(value / step) * step if step else value) if inside else np.nan
            failed[y, x] |= not (inside | math.isnan(value))


@kernel
def _copy_category(values: Categories, highest: int, out: Categories, failed: NDArray[np.bool_]) -> None:
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            inside = (values[y, x] >= 0) & (values[y, x] <= highest)
            out[y, x] = values[y, x] if inside else MISSING
            failed[y, x] |= not (inside | (values[y, x] == MISSING))
