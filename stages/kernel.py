"""How kernels are compiled and cached, and the small arithmetic that all of them share."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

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
    users_folder = numba.config.CACHE_DIR
    # With no writable folder there is no cache, and kernels are compiled at each start.
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(cache_folder() / _digest(Path(function.__code__.co_filename)))
        compiled.enable_caching()
    numba.config.CACHE_DIR = users_folder
    return cast(_Function, compiled)


def cache_folder() -> Path:
    return Path(numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "nephostream")


@cache
def _digest(source: Path) -> str:
    """Covers a module and those of ours that it imports: numba would miss a change in a helper."""
    text = source.read_bytes()
    modules = re.findall(r"^from (\.+)([\w.]+) import", text.decode(), re.MULTILINE)
    paths = [source.parents[len(dots) - 1].joinpath(*name.split(".")).with_suffix(".py") for dots, name in modules]
    imported = "".join(_digest(path) for path in paths if path.is_file())
    return hashlib.sha256(text + imported.encode()).hexdigest()[:16]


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
