"""How kernels are compiled, and the small arithmetic that all of them share."""

import ctypes
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from .compiler import CACHE_LINE, InlinedCompiler, KernelCompiler
from .kernel_cache import KernelCache, source_digest
from .lanes import LANES, Which, pick, where

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Categories = NDArray[np.int8]
Integers = NDArray[np.integer[Any]]

MISSING = -128
RADIANS = math.pi / 180

# np.ndindex, which numba compiles to plain loops, typed for two dimensions.
each_pixel = cast(Callable[[tuple[int, ...]], Iterable[tuple[int, int]]], np.ndindex)

_Value = TypeVar("_Value")
_Function = TypeVar("_Function", bound=Callable[..., Any])


_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Never "nnan": NaN is data. Never "reassoc": sums keep their order, so results repeat.
    "fastmath": {"contract", "arcp", "nsz"},
    # Otherwise every array handed to a helper costs two atomic reference counts a pixel.
    "_nrt": False,
    "forceinline": True,
    "no_cfunc_wrapper": True,
}


class _InnerDispatcher(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """The template for the arguments' plain types. Numba would compile once for each constant passed."""
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it. Other kernels call one with no Python wrapper, which is slow to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions={"nopython": True, **_OPTIONS}, pipeline_class=KernelCompiler)
        with suppress(OSError):
            source_digest(function.__code__.co_filename)  # now, since an upgrade may replace the source
            del self._cache

    @cached_property
    def _cache(self) -> Any:
        """Made when it is needed, since Python calls only one kernel in seven."""
        with suppress(RuntimeError, OSError):  # with no cache, kernels are compiled at each start
            return KernelCache(self.py_func)
        return NullCache()

    @cached_property
    def _inner(self) -> _InnerDispatcher:
        options = {"nopython": True, "no_cpython_wrapper": True, **_OPTIONS}
        return _InnerDispatcher(self.py_func, targetoptions=options, pipeline_class=InlinedCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._inner._numba_type_


def kernel(function: _Function) -> _Function:
    """Compile `function` to run without the interpreter lock. A kernel cannot allocate."""
    return cast(_Function, _Kernel(function))


def missing_floats(*shape: int) -> Floats:
    room = np.empty(4 * math.prod(shape) + CACHE_LINE, np.uint8)
    room.fill(0xFF)  # four of these are a NaN, and bytes are filled fastest
    return _aligned_floats(shape, room)


@lru_cache(8)
def blank_floats(*shape: int) -> Floats:
    """Missing values that every block shares, and so nothing may write to."""
    return missing_floats(*shape)


def missing_categories(*shape: int) -> Categories:
    return np.full(shape, MISSING, np.int8)


def unset_floats(*shape: int) -> Floats:
    """An array with nothing in it yet, for a kernel that writes every pixel."""
    return _aligned_floats(shape, np.empty(4 * math.prod(shape) + CACHE_LINE, np.uint8))


def _aligned_floats(shape: tuple[int, ...], room: NDArray[np.uint8]) -> Floats:
    """An array that starts on a cache line, so that a run of it fills just one."""
    return np.ndarray(shape, np.float32, room, -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % CACHE_LINE)


def lane_scratch(*shape: int) -> Floats:
    """Room for so many values of each pixel in the lanes."""
    scratch = unset_floats(*shape, LANES)
    scratch.fill(0)
    return scratch


@kernel
def broadcast_like(value: _Value, other: float) -> _Value:
    """`value` in as many lanes as `other` has, so that what takes it is compiled only once."""
    return where(other > 0, value, value)


@kernel
def known(value: float) -> Which:
    """Whether a value is not NaN."""
    return value == value


@kernel
def clamp(value: float, low: float, high: float) -> float:
    """The value held between two bounds. NaN stays NaN."""
    return min(max(value, low), high)


@kernel
def cell_of(position: float, count: int) -> int:
    """The first of the two nodes, of so many, that a fractional index lies between. In bounds even for NaN."""
    return max(min(int(position), count - 2), 0)


@kernel
def lerp(start: float, end: float, share: float) -> float:
    return start + share * (end - start)


@kernel
def ramp(value: float, zero_at: float, one_at: float) -> float:
    """0 at one end and beyond, 1 at the other and beyond, linear between."""
    return clamp((value - zero_at) / (one_at - zero_at), 0.0, 1.0)


@kernel
def interpolate(values: Floats, position: float) -> float:
    """A short row of `values` at a fractional index, which must lie within them."""
    index = cell_of(position, len(values))
    return lerp(pick(values, (index,)), pick(values, (index + 1,)), position - index)
