"""How kernels are compiled, and the small arithmetic that all of them share."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .kernel_cache import KernelCache

Floats = NDArray[np.float32]
Categories = NDArray[np.int8]
Integers = NDArray[np.integer[Any]]

MISSING = -128

# np.ndindex, which numba compiles to plain loops, typed for two dimensions.
each_pixel = cast(Callable[[tuple[int, ...]], Iterable[tuple[int, int]]], np.ndindex)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` to run without the interpreter lock. A kernel cannot allocate."""
    compiled = numba.njit(
        nogil=True,
        error_model="numpy",
        # Never "nnan": NaN is data. Never "reassoc": sums keep their order, so results repeat.
        fastmath={"contract", "arcp", "nsz"},
        # Otherwise every array handed to a helper costs two atomic reference counts a pixel.
        _nrt=False,
        forceinline=True,
    )(function)
    with suppress(RuntimeError, OSError):  # with no cache, kernels are compiled at each start
        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


def missing_floats(*shape: int) -> Floats:
    return np.full(shape, np.nan, np.float32)


def missing_categories(*shape: int) -> Categories:
    return np.full(shape, MISSING, np.int8)


@kernel
def clamp(value: float, low: float, high: float) -> float:
    """NaN stays NaN."""
    return low if value < low else high if value > high else value


@kernel
def lerp(start: float, end: float, share: float) -> float:
    return start + share * (end - start)


@kernel
def ramp(value: float, zero_at: float, one_at: float) -> float:
    """0 at one end and beyond, 1 at the other and beyond, linear between."""
    return clamp((value - zero_at) / (one_at - zero_at), 0.0, 1.0)


@kernel
def interpolate(values: Floats, position: float) -> float:
    """`values` at a fractional index, which must lie within them."""
    index = max(min(int(position), len(values) - 2), 0)  # in bounds even for NaN, and never negative, which is faster
    return lerp(values[index], values[index + 1], position - index)
